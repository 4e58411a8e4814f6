"""What each line of a text model states, as told by its left side: `dx/dt`, `x(t+1)`, `x(0)`."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any
from unicodedata import normalize

from sweep._errors import InputError
from sweep._spec.schema import Equations, validate
from sweep._spec.text import differentials, factors, symbolic
from sweep._spec.text.brackets import NO_SPACE, is_balanced
from sweep._spec.text.expressions import MAX_OPERATIONS, NAME, NUMBER, refusal, too_many_terms
from sweep._spec.text_file import MAX_TEXT_BYTES, plain

_STATE = rf"(?P<state>{NAME.pattern})"
_STEP = r"(?P<index>[a-z])\+1"
_RATES = [rf"d{_STATE}(?:\(t\))?/dt", rf"d/dt\(?{_STATE}(?:\(t\))?\)?"]
_PRIMES = [rf"{_STATE}'(?:\(t\))?", rf"{_STATE}\(t\)'"]
_NEXT = [
    rf"{_STATE}_[{{(]{_STEP}[}})]",
    rf"{_STATE}[(\[]{_STEP}[)\]]",
    rf"{_STATE}_{_STEP}",
]
_START = [rf"{_STATE}(?:\(0\)|\[0\])"]
_FUNCTION = re.compile(rf"({NAME.pattern})\(({NAME.pattern}(?:,{NAME.pattern})*)\)")
_HIGHER_ORDER = re.compile(r".*''.*|.*[\"″].*|d\^?[2-9²³].*/d.*|.*/dt\^?[2-9²³]|.*/dt/dt")
_FRACTIONAL = re.compile(r"(?:\^?[cC]_?)?D_?t?\^.+|d\^(?![2-9][^.\d]).+/dt\^.+|(?i:caputo).*\(.*")
_SPATIAL = re.compile("[∇∆]|∂[²^]")
_EQUALS = re.compile(r"(?<![<>=!]):?=(?!=)")
_DOT_ABOVE = "\u0307"
_LOWERED = re.compile("[ₖₙₜ]₊₁")


@dataclass
class Statements:
    table: Equations
    """The model as it was given."""
    symbols: set[str]
    """Names that came from sympy."""
    equations: dict[str, str | float] = field(default_factory=dict)
    definitions: dict[str, str | float] = field(default_factory=dict)
    arguments: dict[str, list[str]] = field(default_factory=dict)
    """Those of each definition that is written like `f(x, y)`."""
    params: dict[str, Any] = field(default_factory=dict)
    initial: dict[str, Any] = field(default_factory=dict)
    indices: set[str] = field(default_factory=set)
    """The letters that count a map's steps."""
    discrete: bool = False

    @classmethod
    def read(cls, data: Mapping[str, Any]) -> "Statements":
        symbols: set[str] = set()
        table = validate(Equations, symbolic.as_text(data, symbols), "the model")
        found = cls(table, symbols, discrete=table.discrete)
        if isinstance(table.equations, dict):
            pairs = list(table.equations.items())
        else:
            pairs = list(_lines(table.equations))
        if len(pairs) + len(table.definitions) > MAX_OPERATIONS:
            raise too_many_terms()
        pairs = found._without_differentials([_without_factor(*pair) for pair in pairs])
        for left, right in pairs:
            found._add(left, right, in_block=not isinstance(table.equations, dict))
        for left, right in table.definitions.items():
            found._define(left, right)
        found.params |= table.params
        found.initial |= {_state_of(key): value for key, value in table.initial.items()}
        found._check_kind([_tight(left) for left, _ in pairs])
        return found

    def _without_differentials(self, pairs: list[tuple[str, Any]]) -> list[tuple[str, Any]]:
        """`dx = f dt + g dW` becomes `dx/dt = f`, and g joins the table's noise."""
        table, rates = self.table, [_first([*_RATES, *_PRIMES], _tight(left)) for left, _ in pairs]
        states = [match["state"] for match in rates if match]
        has_others = isinstance(table.equations, dict) or any(_is_derivative(x) for x, _ in pairs)
        found = differentials.find(pairs, [*table.params, *table.definitions, *states], has_others)
        noise, noisy = dict(table.noise), [each for each in found.values() if each.noise]
        for each in noisy:
            _put(noise, each.state, each.noise, "noises")
        changes: dict[str, Any] = {"noise": noise}
        if any(each.has_circle for each in noisy):
            stated = "calculus" in table.model_fields_set and table.calculus.lower()[:1] != "s"
            if stated or not all(each.has_circle for each in noisy):
                raise InputError(
                    "A circle before dW means Stratonovich's calculus, and a model has only one. "
                    "Write each term of noise in the same way."
                )
            changes["calculus"] = "stratonovich"
        self.table = table.model_copy(update=changes)
        return [
            (f"d{found[left].state}/dt", found[left].drift) if left in found else (left, right)
            for left, right in pairs
        ]

    def _add(self, left: str, right: str | float, in_block: bool) -> None:
        tight = _tight(left)
        if _FRACTIONAL.fullmatch(tight):
            raise InputError(
                f"{left[:40]} is a fractional derivative, which is not supported. Its equilibria "
                "are those of the ordinary model, and sweep.equilibria gives their eigenvalues: at "
                "the order a, one is stable if each has an argument beyond a*pi/2. Space is not "
                "solved for either, but diffusion and the measure turing show where patterns arise."
            )
        if _SPATIAL.search(f"{left} {right}"):
            raise InputError(f"The equation of {left[:40]} has a derivative in space. {NO_SPACE}")
        if _HIGHER_ORDER.fullmatch(tight):
            raise InputError(
                f"{left[:40]} is a higher derivative. Give the lower ones states of their own, as "
                "in x' = v and v' = -x."
            )
        if match := _first([*_RATES, *_PRIMES, *_NEXT], tight):
            _put(self.equations, match["state"], right, "equations")
            self.indices.update(filter(None, [match.groupdict().get("index")]))
        elif match := _first(_START, tight):
            if (start := _value(right)) is None:
                raise InputError(f"{left} must be one number, not {str(right)[:40]!r}.")
            _put(self.initial, match["state"], start, "starts")
        elif not in_block:
            _put(self.equations, _state_of(left), right, "equations")
        elif (primed := _with_prime(tight)) != tight:
            _put(self.equations, primed[:-1], right, "equations")
        elif NAME.fullmatch(left) and (value := _value(right)) is not None:
            _put(self.params, left, value, "values")
        elif NAME.fullmatch(left) or _FUNCTION.fullmatch(tight):
            self._define(left, right)
        else:
            raise InputError(
                f"Cannot read {left[:40]!r} before an =. Write x' or dx/dt for a state, x(t+1) "
                "for the state of a map, or a name for a term that the equations share."
            )

    def _define(self, left: str, right: str | float) -> None:
        if function := _FUNCTION.fullmatch(_tight(left)):
            left = function[1]
            self.arguments[left] = function[2].split(",")
        _put(self.definitions, left, right, "definitions")

    def _check_kind(self, lefts: list[str]) -> None:
        """Settle whether this is a map. `x'` is the next state only where that is declared."""
        if not self.equations:
            raise InputError("The model has no equation. Write one like x' = r*x*(1 - x).")
        declared = "discrete" in self.table.model_fields_set
        rates = _RATES if self.discrete else [*_RATES, *_PRIMES]
        rate = next((left for left in lefts if _first(rates, left)), None)
        step = next((left for left in lefts if _first(_NEXT, left)), None)
        if rate and (step or self.discrete):
            raise InputError(
                f"{rate} is a derivative, but {step or 'discrete = true'} makes the model a map. "
                "Write all its equations in one way."
            )
        if step and not self.discrete:
            if declared or any(NAME.fullmatch(left) and left in self.equations for left in lefts):
                raise InputError(f"{step} is the next state of a map. Set discrete = true.")
            self.discrete = True


def _lines(block: str | list[str]) -> Iterator[tuple[str, str]]:
    """Each statement's two sides. One may run on over lines, broken at an operator."""
    statements: list[list[str]] = []
    text = block if isinstance(block, str) else "\n".join(block)
    if len(text) > MAX_TEXT_BYTES:
        raise InputError(f"The equations are over {MAX_TEXT_BYTES:,} characters, the most.")
    for line in plain(text).splitlines():
        for part in filter(None, map(str.strip, line.partition("#")[0].split(";"))):
            if _EQUALS.search(part):
                statements.append([part])
            elif statements and (part[0] in "+-*/)]}" or statements[-1][-1][-1] in "+-*/([{=,"):
                statements[-1].append(part)
            else:
                raise InputError(f"Cannot read {part[:80]!r}. Write it like x' = r*x*(1 - x).")
    for parts in statements:
        left, right = _EQUALS.split(" ".join(parts), maxsplit=1)
        # A paper punctuates its equations.
        yield left.strip(), right.strip().rstrip(",.")


def _without_factor(left: str, right: str | float) -> tuple[str, str | float]:
    """`s dx/dt = f` becomes `dx/dt = (f)/(s)`."""
    factor, derivative = factors.split_factor(left, _is_derivative)
    if not factor:
        return left, right
    if not is_balanced(str(right)):
        raise refusal(str(right), f"the equation for {left}", "look for an unmatched bracket.")
    return _with_prime(derivative), factors.divided(str(right), factor)


def _with_prime(left: str) -> str:
    """In place of a dot above."""
    parts = normalize("NFD", left)
    return normalize("NFC", parts[:-1]) + "'" if parts.endswith(_DOT_ABOVE) else left


def _is_derivative(text: str) -> bool:
    return _first([*_RATES, *_PRIMES, *_NEXT], _with_prime(_tight(text))) is not None


def _tight(left: str) -> str:
    lowered = _LOWERED.sub(lambda step: f"({normalize('NFKC', step[0])})", plain(left))
    return "".join(lowered.split())


def _first(forms: list[str], text: str) -> re.Match[str] | None:
    return next(filter(None, (re.fullmatch(form, text) for form in forms)), None)


def _state_of(key: str) -> str:
    match = re.fullmatch(rf"{_STATE}\([0tn]\)", _tight(key))
    return match["state"] if match else key


def _value(text: str | float) -> float | None:
    return float(text) if re.fullmatch(rf"[-+]?{NUMBER}", str(text).strip()) else None


def _put(table: dict[str, Any], name: str, value: Any, kind: str) -> None:
    if name in table:
        raise InputError(f"{name} has two {kind}. Keep one of them.")
    table[name] = value
