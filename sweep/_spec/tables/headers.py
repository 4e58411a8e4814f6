"""Which parameter a column's header names.

A header may differ from the name in notation (`δ`, `$A_0$`), carry a unit, or be in another case.
Case is forgiven in a word, but tells symbols apart: a longitude `E` is not the parameter `e`.
"""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple
from unicodedata import normalize

from sweep._errors import InputError
from sweep._spec import greek
from sweep._spec.grid import START_PREFIX
from sweep._spec.text_file import plain

_LONGEST = 200
_NOTATION = str.maketrans(dict.fromkeys("$\\{}_ ", "") | greek.LETTERS)
_SHORT_FORMS = {
    **dict.fromkeys(("lam", "lamb", "lambd", "lamda", "lmbda"), "lambda"),
    **dict.fromkeys(("eps", "varepsilon"), "epsilon"),
    "varphi": "phi",
}
_WITH_UNIT = re.compile(r"(.+?) ?(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\[\]]*)\])")
_NO_UNIT = re.compile(
    r"[\d, ]+|s\.?[de]\.?m?|std\.?|var(iance)?|cv|.*\bci|err(or)?|min|max|low(er)?|high|upper|±.*"
    r"|(?-i:[np])|iqr|range|(st|std|standard)\.? ?(dev|err)\w*\.?|minimum|maximum"
    r"|.*\b(rank(ed|ing|s)?|[pqtz][-_ .]?(val(ue)?|score|stat(istic)?)s?|residuals?|bound"
    r"|(quant|percent|quart)ile|uncertainty|sample size)\b.*",
    re.IGNORECASE,
)
"""What is in the brackets makes the column a statistic of the parameter."""
_SCALED = re.compile(
    r"[%‰]|per ?(cent(age)?|mille?)\b|\bpct\b|hundred|thousand|[mb]illion|\bmio\b"
    r"|(?<![a-z])(l(og|n)(?![a-z])|log(it|arithm|ged))|sqrt|square[- ]root"
    r"|transformed|scaled|(standard|normal)i[sz]ed"
    r"|(?<![\d.^])(10|1e[-+\u2212]?\d|000)|[x\u00d7*] ?0\.0*1",
    re.IGNORECASE,
)
_PER_AMOUNT = re.compile(
    r"(/|per) ?\(?10[0, ]*([mckµμ]?[mlg]|ha|s|min|h|d|days?|y|yr|years?)(?![a-z])", re.IGNORECASE
)
"""As in ind/100 m2, which is a unit like any other."""
_SYMBOL = re.compile(r"[^\W\d_]_?\d*")
_COORDINATES = {*"ENSWXYZxyz"}
_PLACE = re.compile(r"lat|lon|north|east", re.IGNORECASE)


class Match(NamedTuple):
    name: str
    looseness: int
    """0 where the header is the name itself."""
    written: str
    """The header without its unit."""
    unit: str
    other_case: bool


def _forms(name: str) -> list[tuple[int, str]]:
    """From the strictest reading of a name to the loosest. The last two ignore case."""
    tidy = normalize("NFKC", plain(name)).strip()
    spelt = re.sub("[a-z]+", lambda word: _SHORT_FORMS.get(word[0], word[0]), tidy)
    spelt = spelt.translate(_NOTATION)
    return list(enumerate([name, tidy, spelt, tidy.casefold(), spelt.casefold()]))


class Headers:
    """`known` names the parameters and starts. `any_case` is for a model that ignores case."""

    def __init__(self, known: Collection[str], any_case: bool = False) -> None:
        self.known, self._any_case = known, any_case
        starts = {
            name.removeprefix(START_PREFIX): name for name in known if name.startswith(START_PREFIX)
        }
        self._remedies = {
            **{
                state: f"To set the start of {state}, rename it to {starts[state]}."
                for state in starts
            },
            **{
                name.partition("[")[0]: f"To set an element, name it like {starts.get(name, name)}."
                for name in (*known, *starts)
                if "[" in name
            },
        }
        self._unsettable = self._remedies.keys() - set(known)
        # States and whole arrays are listed too, or a state A would pass for a parameter a.
        spellings = {f"{state}(0)": start for state, start in starts.items()}
        spellings |= {name: name for name in (*self._unsettable, *known)}
        self._names: dict[tuple[int, str], set[str]] = {}
        for spelling, name in spellings.items():
            for form in _forms(spelling):
                self._names.setdefault(form, set()).add(name)

    def names_one(self, header: str) -> bool:
        return (match := self._match(header)) is not None and match.name not in self._unsettable

    def _match(self, header: str) -> Match | None:
        if not 0 < len(header) <= _LONGEST:
            return None
        readings = [(header, "")]
        if parts := _WITH_UNIT.fullmatch(normalize("NFKC", header)):
            unit = (parts[2] or parts[3] or "").strip()
            readings += [] if _NO_UNIT.fullmatch(unit) else [(parts[1], unit)]
        for attempt, (written, unit) in enumerate(readings):
            for level, form in (forms := _forms(written)):
                if len(names := self._names.get((level, form), ())) == 1:
                    looseness = level + attempt * len(forms)
                    return Match(min(names), looseness, written, unit, level >= len(forms) - 2)
        return None

    def assign(self, header: Sequence[str], source: str) -> tuple[dict[int, Match], list[str]]:
        """The columns that set something, by their places, and warnings about the others."""
        matches = {i: match for i, text in enumerate(header) if (match := self._match(text))}
        best: dict[str, int] = {}
        for i in sorted(matches, key=lambda i: (matches[i].other_case, matches[i].looseness)):
            first = best.setdefault(name := matches[i].name, i)
            tied = first != i and matches[first].looseness == matches[i].looseness
            if tied and name not in self._unsettable:
                raise InputError(
                    f"Both {header[first]!r} and {header[i]!r} in {source} name {name}. Rename one."
                )
        taken, notes = {}, []
        has_exact = any(not m.other_case and m.name in self.known for m in matches.values())
        is_careful = has_exact and not _in_one_case(header)
        for i in sorted(best.values()):
            match, others = matches[i], [*header[:i], *header[i + 1 :]]
            label = f"Warning: the column {header[i]!r} is only a label"
            if match.name in self._unsettable:
                notes += [f"{label}. {self._remedies[match.name]}"] * (not match.other_case)
            elif self._any_case or not (match.other_case and _SYMBOL.fullmatch(match.written)):
                taken[i] = match
            elif _is_coordinate(match.written, others, has_exact):
                notes.append(f"{label}. If it is meant as {match.name}, rename it to that.")
            elif match.written in _COORDINATES or (len(match.written) == 1 and is_careful):
                raise InputError(
                    f"The column {header[i]!r} of {source} differs from {match.name} only in case. "
                    f"Rename it to {match.name}, or to label_{match.written} if it is a label."
                )
            else:
                taken[i] = match
                notes.append(
                    f"Warning: the column {header[i]!r} sets {match.name}, though its case "
                    "differs. If it is a label, rename it."
                )
        return taken, notes


def _in_one_case(header: Sequence[str]) -> bool:
    """Whether the headers may all have been capitalised, or all put in small letters."""
    return len({text[0].isupper() for text in header if text[:1].isalpha()}) == 1


def _is_coordinate(letter: str, others: Sequence[str], has_exact: bool) -> bool:
    """It has a partner such as N, or its case stands out where other names are spelt with care."""
    if letter not in _COORDINATES:
        return False
    paired = any(other in _COORDINATES or _PLACE.match(other) for other in others)
    return paired or (has_exact and not _in_one_case([letter, *others]))


def require_unscaled(name: str, unit: str, cells: Sequence[object], source: str) -> None:
    """Units are never converted, so one such as % or x1000 leaves the value in doubt."""
    is_scaled = _SCALED.search(_PER_AMOUNT.sub("", normalize("NFKC", unit[:_LONGEST])))
    if is_scaled and not all(str(cell).strip().endswith("%") for cell in cells):
        raise InputError(
            f"The unit of {name} in {source}, {unit!r}, may scale its values. Give "
            "them as the model takes them, and leave the unit out. A cell such as 50% is 0.5."
        )
