"""The names that a text model declares, and the ways to cut a word such as `axy` into them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

from sweep._spec import greek
from sweep._spec.text.expressions import CONSTANTS, FUNCTIONS, MAX_OPERATIONS, too_many_terms

EULER, POWERS = "e", ("^", "**")
_LONGEST_WORD = 20
_MOST_READINGS = 8
_WORDS = {*greek.LETTERS.values(), *FUNCTIONS, "dt", "erf", "erfc", "cot", "sec", "step"}
"""Never a product of their letters: a forgotten `beta` is not b*e*t*a."""
_LOWERED = {"t": "ₜ", "n": "ₙ", "k": "ₖ"}


@dataclass
class Vocabulary:
    states: Collection[str]
    params: Collection[str]
    definitions: Collection[str]
    arguments: Mapping[str, Sequence[str]]
    """Those of each definition that is written like `f(x, y)`."""
    indices: Collection[str]
    """The letters that count a map's steps. A flow has none."""
    symbols: Collection[str]
    """Words that are known to be single names."""
    _factors: int = 0
    """How many have been cut from words so far. Cutting is slow, so it stops at the limit."""

    @cached_property
    def declared(self) -> set[str]:
        return {*self.states, *self.params, *self.definitions}

    @cached_property
    def clocks(self) -> set[str]:
        return {"t", *self.indices}

    @cached_property
    def meanings(self) -> dict[str, str]:
        """The name that each spelling stands for. In a map, `x_n` is `x`."""
        indexed = {
            state + suffix: state
            for state in self.states
            for index in self.indices
            for suffix in (f"_{index}", _LOWERED.get(index, ""))
        }
        return indexed | {name: name for name in ("t", *CONSTANTS, *self.declared)}

    def varies(self, name: str) -> bool:
        return name in self.states or name in self.definitions

    def last_words(self, following: str) -> Collection[str]:
        """What needs no declaring before the token `following`: a function, or the e of e^x."""
        if following in POWERS and EULER not in self.declared:
            return (EULER,)
        return FUNCTIONS if following == "(" else ()

    def readings(self, word: str, following: str) -> list[tuple[str, ...]]:
        """Each way to take `word` as names side by side, of which the last may be a function."""
        if word in (last := self.last_words(following)) and not (
            word == EULER and word in self.symbols
        ):
            return [(word,)]
        if word in self.meanings:
            return [(self.meanings[word],)]
        if word in self.symbols or len(word) > _LONGEST_WORD:
            return []
        tails: dict[int, list[tuple[str, ...]]] = {len(word): [()]}
        for start in reversed(range(len(word))):
            tails[start] = [(word[start:],)] * (word[start:] in last) + [
                (self.meanings[word[start:end]], *tail)
                for end in range(start + 1, len(word) + 1)
                if word[start:end] in self.meanings
                for tail in tails[end]
            ][:_MOST_READINGS]
        self._factors += max(map(len, tails[0]), default=0)
        if self._factors > MAX_OPERATIONS:
            raise too_many_terms()
        if len(tails[0]) >= _MOST_READINGS:
            return tails[0]
        return list(filter(self._is_plausible, dict.fromkeys(tails[0])))

    def coefficient(self, word: str) -> str:
        """An undeclared word without the states that it ends in: the `a` of `axy`."""
        while word not in self.meanings and len(word) <= _LONGEST_WORD:
            cuts = (i for i in range(1, len(word)) if self.meanings.get(word[i:]) in self.states)
            if (cut := next(cuts, None)) is None:
                break
            word = word[:cut]
        return word

    def _is_plausible(self, names: tuple[str, ...]) -> bool:
        """`xx` is a slip and `rate` a name, and `Nt` may be N at t. But `wt` is a product."""
        runs = (names[i:j] for i, j in combinations(range(len(names) + 1), 2) if j > i + 1)
        if len(set(names)) < len(names) or any("".join(run) in _WORDS for run in runs):
            return False
        if "t" in names and "t" not in self.declared:
            return names[-1] == "t" and not self.varies(names[-2])
        return True
