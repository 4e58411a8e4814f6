"""A table as it was found in a file, and the rows that it is put together from."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sweep._errors import InputError
from sweep._spec.schema import MAX_LISTED_POINTS
from sweep._spec.text_file import plain

MAX_COLUMNS = 1000
_NUMERIC = re.compile(r"[-+]?[.,]?\d[-+\d.,' eE]*%?")
Row = tuple[int, Sequence[Any]]
"""A row's number in its source, and its cells."""


class Table(NamedTuple):
    source: str
    header: list[str]
    columns: list[Sequence[Any]]
    rows: Sequence[int]
    """Each row's number in the source."""
    unit: str = "row"
    semicolons: bool = False
    notes: tuple[str, ...] = ()

    def place(self, row: int) -> str:
        return f"{self.source}, {self.unit} {self.rows[row]}"

    def noting(self, note: str) -> "Table":
        return self._replace(notes=(*self.notes, note))


def text_of(cell: Any) -> str:
    return "" if cell is None else plain(str(cell)).strip()


def names_of(cells: Sequence[Any]) -> list[str]:
    names = list(map(text_of, cells))
    # NumPy writes its header as a comment.
    return [name.removeprefix("# ") for name in names[:1]] + names[1:]


def is_number(cell: Any) -> bool:
    return _NUMERIC.fullmatch(text_of(cell)) is not None


def assemble(rows: Iterator[Row], source: str, unit: str, has_margin: bool) -> Table:
    """The first of `rows` is the header.

    `has_margin` says that cells past its end are notes. Between commas they may instead have been
    pushed there by a comma in a number, unless a blank cell sets them apart.
    """
    header = names_of(next(rows)[1])
    padded = len(header)
    while header and not header[-1]:
        header.pop()
    if (width := len(header)) > MAX_COLUMNS:
        raise InputError(f"{source} has {width:,} columns. The most is {MAX_COLUMNS:,}.")
    # One flat list, since a million little ones keep the garbage collector busy.
    flat: list[Any] = []
    numbers: list[int] = []
    notes: tuple[str, ...] = ()
    for number, cells in rows:
        if len(cells) != width:
            if any(map(text_of, cells[width:])):
                if not has_margin and (text_of(cells[width]) or len(cells) > padded):
                    raise InputError(
                        f"{source}, {unit} {number}: there are more cells than the header's "
                        f"{width}. Name every column, and look for an unquoted comma in a number "
                        "or a label."
                    )
                notes = notes or (f"What is beside the table of {source} is not used.",)
            cells = [*cells[:width], *[None] * (width - len(cells))]
        if text_of(cells[0])[:1] in ("", "#") and not any(map(text_of, cells[1:])):
            continue
        flat += cells
        numbers.append(number)
        if len(numbers) > MAX_LISTED_POINTS:
            raise InputError(f"{source} has over {MAX_LISTED_POINTS:,} rows, the most. Split it.")
    return Table(source, header, [flat[i::width] for i in range(width)], numbers, unit, notes=notes)
