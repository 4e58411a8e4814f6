"""The statements of an .ode file: comments gone, continued lines joined, arrays written out."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from sweep._errors import InputError
from sweep._spec.delays import GAMMA_CHAIN
from sweep._spec.text_file import MAX_TEXT_BYTES, plain

MAX_STATEMENTS = 10_000
MAX_STATEMENT_LENGTH = 10_000
_RANGE = re.compile(r"\[\s*(-?[0-9]{1,9})\s*\.\.\s*(-?[0-9]{1,9})\s*\]")
_INDEX = re.compile(r"\[([^\[\]]*)\]")
_FACTOR = r"(?:j|[0-9]{1,9})"
_WHOLE_ARITHMETIC = re.compile(rf"[-+]?{_FACTOR}(?:[-+*]{_FACTOR}){{0,9}}")
_PLAIN_INDEX = re.compile(r" ?[-+]?[0-9]+ ?|j ?(?:[-+*] ?[0-9]+ ?)?")
"""The only forms that XPPAUT works out as arithmetic."""
_DONE = re.compile(r"d|do|don|done\b[^=]*", re.IGNORECASE)
_DIRECTIVE = re.compile(r"#\s*sweep\s*:", re.IGNORECASE)
_UNSUPPORTED_CALLS = {
    r"\b(?:ran|normal|poisson)\s*\(": "noise terms other than wiener",
    r"\bdel_shft\s*\(": "delays of shifted states",
    r"\bint\s*(?:\{|\[[^\[\]]*\]\s*\{)": "Volterra integrals",
}


class Line(NamedTuple):
    file: str
    number: int
    text: str
    from_array: bool = False
    surprise: str = ""
    """How an index was read, if not as arithmetic. It may be the cause of an error."""

    def says(self, remark: str) -> str:
        return f"{self.file}, line {self.number}: {remark}"

    def error(self, problem: str) -> InputError:
        return InputError(self.says(f"{problem} {self.surprise}".rstrip()))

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
        if line.surprise:
            notes.append(line.says(line.surprise))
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
            error = line.unsupported(feature)
            raise InputError(f"{error} {GAMMA_CHAIN}") if "Volterra" in feature else error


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
        times, plus = _index_rule(match[1])
        index = times * (j or 0) + plus
        # XPPAUT would write x-1 for x[-1], which is a subtraction.
        if index < 0 and re.match(r"\w", line.text[: match.start()][-1:]):
            raise line.error(f"the index {match[0]} reaches {index}. Keep it at 0 or above.")
        return str(index)

    if re.match(r"(@|(a|aux\w*|set|only) [^=])", line.text, re.IGNORECASE) and j is None:
        return line  # labels such as [Ca] are not indices
    text = _INDEX.sub(value, line.text)
    if "[" in text and "=" in text:
        raise line.error("an array index has no closing ]. Add it.")
    odd = [each for each in _INDEX.findall(line.text) if not _PLAIN_INDEX.fullmatch(each)]
    return line._replace(text=text, surprise=_surprise(odd[0]) if odd else "")


def _index_rule(index: str) -> tuple[int, int]:
    """XPPAUT's reading of an index, as a multiple of j and a number to add.

    Without a small j in the very first place it is just its leading number. After that j, the
    digits run together, and a * anywhere or else the last sign says what is done with them.
    """
    if not index.startswith("j"):
        return 0, _leading_number(index)
    number = _leading_number(re.sub(r"[-+*]", "", index[1:]))
    if "*" in index:
        return number, 0
    return 1, -number if index.rfind("-") > index.rfind("+") else number


def _leading_number(text: str) -> int:
    return int(match[0]) if (match := re.match(r" *[-+]?[0-9]+", text)) else 0


def _surprise(index: str) -> str:
    times, plus = _index_rule(index)
    reading = plus if not times else f"j{plus:+}" if times == 1 else f"j*{times}"
    return (
        f"The index [{index}] is read as [{reading}], as XPPAUT reads it. "
        "It knows only forms like [2], [j], [j+2], [j-2] and [j*2]."
    )
