"""The statements of an .ode file: comments gone, continued lines joined, arrays written out."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from sweep._errors import InputError
from sweep._spec.text_file import MAX_TEXT_BYTES, plain

MAX_STATEMENTS = 10_000
MAX_STATEMENT_LENGTH = 10_000
_RANGE = re.compile(r"\[\s*(-?[0-9]{1,9})\s*\.\.\s*(-?[0-9]{1,9})\s*\]")
_INDEX = re.compile(r"\[([^\[\]]*)\]")
_FACTOR = r"(?:j|[0-9]{1,9})"
_WHOLE_ARITHMETIC = re.compile(rf"[-+]?{_FACTOR}(?:[-+*]{_FACTOR}){{0,9}}")
_DONE = re.compile(r"d|do|don|done\b[^=]*", re.IGNORECASE)
_DIRECTIVE = re.compile(r"#\s*sweep\s*:", re.IGNORECASE)
_UNSUPPORTED_CALLS = {
    r"\b(?:delay|del_shft)\s*\(": "delays",
    r"\b(?:ran|normal|poisson)\s*\(": "noise terms",
    r"\bint\s*(?:\{|\[[^\[\]]*\]\s*\{)": "Volterra integrals",
}


class Line(NamedTuple):
    file: str
    number: int
    text: str
    from_array: bool = False

    def says(self, remark: str) -> str:
        return f"{self.file}, line {self.number}: {remark}"

    def error(self, problem: str) -> InputError:
        return InputError(self.says(problem))

    def unsupported(self, feature: str) -> InputError:
        return self.error(
            f"{feature} are not supported ({self.text[:60]!r}). "
            "Only ordinary differential equations and maps can be swept."
        )


def statements(text: str, file: str, notes: list[str]) -> Iterator[Line]:
    count = size = 0
    for line in _written_out(_joined(plain(text), file, notes)):
        count, size = count + 1, size + len(line.text)
        if count > MAX_STATEMENTS or size > MAX_TEXT_BYTES:
            raise _too_large(line)
        yield line


def _too_large(line: Line) -> InputError:
    return line.error(
        f"with its arrays written out, the file is over the limit of {MAX_STATEMENTS:,} lines "
        f"or {MAX_TEXT_BYTES:,} characters. Shorten the arrays."
    )


def _joined(text: str, file: str, notes: list[str]) -> Iterator[Line]:
    rows = enumerate(text.split("\n"), 1)
    for number, row in rows:
        line = Line(file, number, row := row.strip())
        if re.match(r"#include\s+\S+$", row):
            raise line.error("included files are not supported. Paste that file's text here.")
        if directive := _DIRECTIVE.match(row):
            yield line._replace(text="#" + row[directive.end() :])
        elif row.startswith(("#", '"')) or not row:
            while row.endswith("\\"):
                row = next(rows, (0, ""))[1].strip()
                if row and not row.startswith(("#", '"')):
                    notes.append(line.says("this comment ends in \\, so it hides the next line."))
        else:
            whole, more = "", "\\"
            while more:
                part, more, _ = row.partition("#")[0].partition("\\")
                whole += part
                if len(whole) > MAX_STATEMENT_LENGTH:
                    raise line.error(
                        f"it is over {MAX_STATEMENT_LENGTH:,} characters long. Name its parts."
                    )
                row = next(rows, (0, ""))[1] if more else ""
            whole = " ".join(whole.split()).rstrip("; ")
            if _DONE.fullmatch(whole):
                return
            if whole:
                yield line._replace(text=whole)


def _written_out(lines: Iterator[Line]) -> Iterator[Line]:
    for line in lines:
        if not line.text.startswith("%"):
            _refuse_calls(line)
            span = _RANGE.search(line.text)
            yield from _repeated([line], span) if span else [_indexed(line, None)]
        elif span := _RANGE.match(line.text[1:].lstrip()):
            block = []
            for inner in lines:
                if inner.text.startswith("%"):
                    break
                _refuse_calls(inner)
                block.append(inner)
            else:
                raise line.error("this array block never ends. Close it with a line of just %.")
            if block:
                yield from _repeated(block, span)
        # Any other line that starts with % is a comment.


def _refuse_calls(line: Line) -> None:
    for call, feature in _UNSUPPORTED_CALLS.items():
        if re.search(call, line.text, re.IGNORECASE):
            raise line.unsupported(feature)


def _repeated(block: list[Line], span: re.Match[str]) -> Iterator[Line]:
    indices = range(int(span[1]), int(span[2]) + 1)
    if not indices:
        raise block[0].error(f"the range {span[0]} is empty. Put the lower index first.")
    if len(indices) * len(block) > MAX_STATEMENTS:
        raise _too_large(block[0])
    for j in indices:
        for line in block:
            text = line.text.replace(span[0], "[j]")
            yield _indexed(line._replace(text=text, from_array=True), j)


def _indexed(line: Line, j: int | None) -> Line:
    def value(match: re.Match[str]) -> str:
        formula = match[1].replace(" ", "").lower()
        if not _WHOLE_ARITHMETIC.fullmatch(formula) or (j is None and "j" in formula):
            raise line.error(
                f"cannot read the index {match[0][:40]}. Give a line one range, as in x[1..5], "
                "and write its other indices like [j], [j-1] or [j*2]."
            )
        index = sum(
            (-1 if sign == "-" else 1)
            * math.prod((j or 0) if factor == "j" else int(factor) for factor in term.split("*"))
            for sign, term in re.findall(r"([-+]?)([^-+]+)", formula)
        )
        # XPPAUT would write x-1 for x[-1], which is a subtraction.
        if index < 0 and re.match(r"\w", line.text[: match.start()][-1:]):
            raise line.error(f"the index {match[0]} reaches {index}. Keep it at 0 or above.")
        return str(index)

    if re.match(r"(@|(a|aux\w*|set|only) [^=])", line.text, re.IGNORECASE) and j is None:
        return line  # labels such as [Ca] are not indices
    text = _INDEX.sub(value, line.text)
    if "[" in text and "=" in text:
        raise line.error("an array index has no closing ]. Add it.")
    return line._replace(text=text)
