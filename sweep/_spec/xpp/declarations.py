"""What an .ode file declares. Names ignore case, so every table is keyed in lower case."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from sweep._errors import unknown
from sweep._spec.model import MAX_STATES
from sweep._spec.text.expressions import NUMBER
from sweep._spec.xpp.lines import Line, statements

NAME = r"\w[\w.]*"
_SIGNED = re.compile(rf"[-+]?{NUMBER}")
_COMMAND = re.compile(r"([a-z]+)(?: (?![=('/])(.*))?", re.IGNORECASE)
_UNSUPPORTED = {
    "m|ma.*": "noise terms that jump (markov)",
    "t|ta.*": "tables",
    "v|vo.*": "Volterra integrals",
    "so.*": "algebraic equations (solve)",
    "sp.*": "networks (special)",
    "ex.*|im.*": "external libraries (export)",
    "mksol|addtosol": "pHtools solutions",
}
_NO_EFFECT = "b|bd.*|bn.*|bo.*|o|on.*|op.*"
"""Boundary conditions and choices of output, which play no part in a trajectory."""
_OTHER_COMMENTS = ("//", "/*", ";", "* ", "-- ")
"""Other languages' comments, which XPPAUT passes over as commands that it does not know."""
_DIRECTIVES = ("forcing_period", "populations")
_DELAY = re.compile(r'^[^#"\n]*\bdelay *\(', re.IGNORECASE | re.MULTILINE)


class Formula(NamedTuple):
    line: Line
    text: str
    arguments: tuple[str, ...] = ()


@dataclass
class Declarations:
    spelling: dict[str, str] = field(default_factory=dict)
    equations: dict[str, Formula] = field(default_factory=dict)
    fixed: dict[str, Formula] = field(default_factory=dict)
    derived: dict[str, Formula] = field(default_factory=dict)
    functions: dict[str, Formula] = field(default_factory=dict)
    params: dict[str, float] = field(default_factory=dict)
    numbers: dict[str, float] = field(default_factory=dict)
    starts: dict[str, tuple[Line, float | Formula]] = field(default_factory=dict)
    has_delays: bool = False
    histories: dict[str, Formula] = field(default_factory=dict)
    """Each `x(0)=`, which with delays also gives the state before the start."""
    outputs: list[tuple[str, Formula]] = field(default_factory=list)
    """The aux lines, with their names as they are written."""
    flags: list[Formula] = field(default_factory=list)
    """The global lines."""
    sets: dict[str, Formula] = field(default_factory=dict)
    options: dict[str, Formula] = field(default_factory=dict)
    directives: dict[str, Formula] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    processes: list[str] = field(default_factory=list)
    """The wiener variables."""
    steps: set[str] = field(default_factory=set)
    """The states whose equations are written x(t+1)=."""

    @property
    def is_map(self) -> bool:
        """One x(t+1)= makes XPPAUT iterate every equation, whatever method the file names."""
        method = self.options.get("meth")
        return bool(self.steps or (method and method.text.lower().startswith("d")))

    def is_output(self, name: str) -> bool:
        return any(name == output.lower() for output, _ in self.outputs)

    @classmethod
    def read(cls, text: str, file: str) -> "Declarations":
        found = cls()
        found.has_delays = bool(_DELAY.search(text))
        for line in statements(text, file, found.notes):
            found._add(line)
        if found.steps and (others := [k for k in found.equations if k not in found.steps]):
            found.notes.append(
                found.equations[others[0]].line.says(
                    "this gives the next state, not a derivative, since the file has an equation "
                    "like x(t+1)=. XPPAUT reads it so."
                )
            )
        if len(found.equations) > MAX_STATES:
            raise list(found.equations.values())[MAX_STATES].line.error(
                f"the file has {len(found.equations)} states, over the limit of {MAX_STATES}. "
                "Shorten its arrays."
            )
        return found

    def _add(self, line: Line) -> None:
        if line.text.startswith("@"):
            for name, value in pairs(line.text[1:]):
                key = "meth" if name.lower().startswith("meth") else name.lower()
                self.options[key] = Formula(line, value or "")
        elif line.text.startswith("#"):
            key, _, value = (part.strip() for part in line.text[1:].partition("="))
            if key.lower() not in _DIRECTIVES:
                raise line.error(str(unknown("setting", key, _DIRECTIVES)))
            self.directives[key.lower()] = Formula(line, value.strip("\"'"))
        elif command := _COMMAND.fullmatch(line.text):
            self._command(line, command[1].lower(), command[2] or "")
        elif "=" in line.text and not line.text.startswith(_OTHER_COMMENTS):
            self._assignment(line)
        else:
            self._skip(line)

    def _command(self, line: Line, word: str, rest: str) -> None:
        """XPPAUT knows a command by its first letter or two."""
        for start, feature in _UNSUPPORTED.items():
            if rest and re.fullmatch(start, word):
                raise line.unsupported(feature)
        if re.fullmatch("[ipn].*", word) and (comma := re.search(r"= ?-?\d+,\d+(?![\w.])", rest)):
            raise line.error(f"{comma[0][1:]} has a decimal comma. Write it with a point.")
        if re.fullmatch(_NO_EFFECT, word):
            return
        if rest and re.fullmatch("w|wi.*|we.*", word):
            self.processes += [self._declare(line, name) for name, _ in pairs(rest)]
        elif rest and re.fullmatch("g|gl.*", word):
            self.flags.append(Formula(line, rest))
        elif word.startswith("se") and "{" in rest:
            name, _, values = rest.partition("{")
            self.sets[name.strip()] = Formula(line, values.partition("}")[0])
        elif "=" not in rest and not re.fullmatch("p|par|params?|i|init|n|num|number", word):
            self._skip(line)
        elif re.fullmatch("a|au.*", word):
            name, _, formula = rest.partition("=")
            self.outputs.append((name.strip(), Formula(line, formula.strip())))
        elif word[0] == "i":
            for name, text in pairs(rest.partition("%")[0]):
                self.starts[name.lower().removesuffix("(0)")] = line, self.value(line, name, text)
        elif word[0] in "pn":
            self._constants(line, rest, self.params if word[0] == "p" else self.numbers)
        else:
            self._skip(line)

    def _constants(self, line: Line, rest: str, table: dict[str, float]) -> None:
        for name, text in pairs(rest.partition("%")[0]):
            # Units and the like, of which XPPAUT makes parameters that no formula can name.
            if name.endswith("(0)") or (text is None and not re.fullmatch(NAME, name)):
                self.notes.append(line.says(f"{name[:40]!r} is not a parameter, and is skipped."))
            elif table.get(name.lower()) != (value := self.value(line, name, text)):
                table[self._declare(line, name)] = value

    def _skip(self, line: Line) -> None:
        if re.match(r"[\w. ]+(?:'(?![a-z] )|/ ?dt\b)", line.text, re.IGNORECASE):
            raise line.error("cannot read this equation. Write it like x'=-x.")
        if re.search(r"\w", line.text) and line.text.lower() != "end":
            self.notes.append(line.says(f"{line.text[:40]!r} declares nothing, and is skipped."))

    def _assignment(self, line: Line) -> None:
        left, _, right = line.text.partition("=")
        left, formula = left.replace(" ", ""), Formula(line, right.strip())
        if left == "0":
            raise line.unsupported("algebraic equations")
        if match := re.fullmatch(rf"({NAME})\(t\+1\)", left, re.IGNORECASE):
            self.steps.add(state := self._declare(line, match[1]))
            self.equations[state] = formula
        elif match := re.fullmatch(rf"({NAME})'(?:\(t\))?|d({NAME})/dt\w*", left, re.IGNORECASE):
            self.equations[self._declare(line, match[1] or match[2])] = formula
        elif match := re.fullmatch(rf"({NAME})\(0\)", left):
            # XPPAUT works out the start of an array, and takes any other for a plain number.
            text = formula.text.replace(" ", "")
            if self.has_delays:  # the start is then whatever number the history begins with
                self.histories[match[1].lower()] = formula
                text = (re.match(rf"[-+]?{NUMBER}", text) or "0")[0]
            start = formula if line.from_array else self.value(line, left, text)
            self.starts[match[1].lower()] = line, start
        elif match := re.fullmatch(rf"({NAME})\(({NAME}(?:,{NAME})*)\)", left.lower()):
            if match[1] in self.functions:
                raise line.error(f"the function {match[1]} is defined twice. Keep one of them.")
            self.functions[match[1]] = formula._replace(arguments=tuple(match[2].split(",")))
        elif match := re.fullmatch(rf"(!?)({NAME})", left):
            (self.derived if match[1] else self.fixed)[self._declare(line, match[2])] = formula
        else:
            raise line.error(
                f"cannot read {left[:40]!r} before the =. Write x'=, dx/dt=, x(0)=, f(x)= or "
                "name=. If it is a comment, add a #."
            )

    def _declare(self, line: Line, name: str) -> str:
        if not re.fullmatch(NAME, name) or _SIGNED.fullmatch(name):
            raise line.error(
                f"{name[:40]!r} is not a name. Write name=value, with a point in decimals."
            )
        if (key := name.lower()) in ("t", "pi"):
            raise line.error(f"XPPAUT reserves the name {name}. Choose another.")
        if key in self.spelling:
            raise line.error(f"{name} is declared twice, since case is ignored. Rename one.")
        self.spelling[key] = name
        return key

    def value(self, line: Line, name: str, text: str | None) -> float:
        """As XPPAUT reads a value: as much of it as is a number, or else 0."""
        start = _SIGNED.match(text or "")
        value = float(start[0]) if start else 0.0
        if not math.isfinite(value):
            raise line.error(f"the value of {name} is too large for a floating-point number.")
        if text and re.fullmatch(r"-?\d+,\d+", text):
            raise line.error(f"{name}={text} has a decimal comma. Write it with a point.")
        if text is None:
            self.notes.append(line.says(f"{name} has no value, so it is 0."))
        elif not (start and start[0] == text):
            self.notes.append(
                line.says(
                    f"{name}={text[:40]} is read as {value:g}, as XPPAUT reads it. "
                    "If you meant something else, write it as one number."
                )
            )
        return value


def pairs(text: str) -> Iterator[tuple[str, str | None]]:
    for item in re.findall(r"[^\s,;]+", re.sub(r" ?= ?(?:([-+]) )?", r"=\1", text)):
        name, equals, value = item.partition("=")
        yield name, value if equals else None
