"""Numbers in a table's cells, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._errors import InputError
from sweep._spec.tables.table import Table, text_of
from sweep._spec.text_file import plain

_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
"""A number such as 1,234, whose mark may be a decimal one or may group thousands."""
_WITH_MARK = {
    mark: re.compile(
        rf"[-+]?(?:[0-9]*|[1-9][0-9]{{0,2}}(?:[{other} '][0-9]{{3}})+)"
        rf"(?:[{mark}][0-9]*)?(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_WITHOUT_GROUPS = {
    ".": str.maketrans("", "", ", '"),
    ",": str.maketrans(",", ".", ". '"),
}


class NumberReader:
    """Reads the columns of one table. `evidence` holds those that are sure to be numbers."""

    def __init__(self, table: Table, evidence: Sequence[int]) -> None:
        self._table = table
        self._evidence = evidence
        self._marks: dict[tuple[int, ...], set[str]] = {}
        self.notes: dict[int, str] = {}
        """For each column in which a mark was taken to group thousands."""

    def numbers(self, column: int) -> NDArray[np.float64]:
        cells = self._table.columns[column]
        values = self._quickly(cells)
        if values is None or not np.isfinite(values).all():
            values = np.array([self._number(column, row) for row in range(len(cells))])
        return values

    def numbers_or_gaps(self, column: int, gaps: Sequence[str]) -> NDArray[np.float64] | None:
        """With NaN for a cell that is one of `gaps`, or None if any other is not a number."""
        cells = self._table.columns[column]
        values = self._quickly(cells)
        if values is None or not np.isfinite(values).all():
            values = np.full(len(cells), np.nan)
            try:
                for row, cell in enumerate(cells):
                    if not is_blank(cell) and text_of(cell) not in gaps:
                        values[row] = self._number(column, row)
            except InputError:
                return None
        return values

    def _quickly(self, cells: Sequence[Any]) -> NDArray[np.float64] | None:
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
            return cells.astype(np.float64)
        try:
            text = "\n".join(cells)
            # float() would take 1_0 for 10.
            if "_" in text or (
                "." in text and (self._table.semicolons or "," in self._decimal_marks())
            ):
                return None
            if self._table.semicolons and "." not in self._decimal_marks():
                cells = [cell.replace(",", ".") for cell in cells]
            return np.array(list(map(float, cells)))
        except (TypeError, ValueError):
            return None

    def _number(self, column: int, row: int) -> float:
        cell = self._table.columns[column][row]
        value, text = math.nan, "" if is_blank(cell) else plain(str(cell)).strip()
        percent = text.endswith("%") and column in self._evidence
        digits = text[:-1].rstrip() if percent else text
        try:
            if isinstance(cell, Real) and not isinstance(cell, bool):
                value = float(cell)
            else:
                either = _EITHER.fullmatch(digits)
                mark = self._mark(either, column, row) if either else _mark_of(digits)
                if mark and (value := float(bare := digits.translate(_WITHOUT_GROUPS[mark]))):
                    # In decimal, so that 7% is the same number as 0.07.
                    value = float(Decimal(bare).scaleb(-2)) if percent else value
        except InputError:
            raise
        except (ValueError, ArithmeticError):
            pass
        if not math.isfinite(value):
            found = f"{text[:40]!r}, which is not a finite number" if text else "empty"
            raise InputError(
                f"{self._table.place(row)}: {self._table.header[column]} is {found}. "
                "Give it a number, or remove the row."
            )
        return value

    def _mark(self, either: re.Match[str], column: int, row: int) -> str:
        """The decimal mark, for a number that could be read with either."""
        marks, usual = self._decimal_marks(), "," if self._table.semicolons else "."
        if (marks or {usual}) == {either[1]}:
            return either[1]
        if column in self._evidence:
            marks = marks or self._decimal_marks(range(len(self._table.header)))
            if marks == {other := "." if either[1] == "," else ","}:
                # Said aloud, since a slip of the finger would be out 1000-fold.
                self.notes.setdefault(
                    column,
                    f"Warning: {self._table.place(row)}: {either[0]} is read as "
                    f"{either[0].replace(either[1], '')}, since other cells have {other!r} for "
                    "decimals.",
                )
                return other
        raise InputError(
            f"{self._table.place(row)}: {self._table.header[column]} is {either[0]!r}, whose "
            f"{either[1]!r} may mark decimals or thousands. Write it as "
            f"{either[0].replace(either[1], '')} or as {either[0]}0."
        )

    def _decimal_marks(self, columns: Sequence[int] = ()) -> set[str]:
        """Those that `columns` use beyond doubt. By default, the columns of parameters."""
        if (key := tuple(columns or self._evidence)) not in self._marks:
            cells = [cell for i in key for cell in self._table.columns[i] if isinstance(cell, str)]
            self._marks[key] = {mark for mark in ".," if _shows(mark, cells)}
        return self._marks[key]


def _mark_of(text: str) -> str | None:
    return next((mark for mark, form in _WITH_MARK.items() if form.fullmatch(text)), None)


def _shows(mark: str, cells: Sequence[str]) -> bool:
    """Whether a cell has `mark` for decimals, or has the other mark twice, as in 1,200,000."""
    other = "." if mark == "," else ","
    marked = (cell for cell in cells if mark in cell or (other in cell and cell.count(other) > 1))
    texts = (plain(cell).strip().removesuffix("%").rstrip() for cell in marked)
    return any(
        len(text) > 1 and _WITH_MARK[mark].fullmatch(text) and not _EITHER.fullmatch(text)
        for text in texts
    )


def is_blank(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return cell is None or (isinstance(cell, float) and math.isnan(cell))
