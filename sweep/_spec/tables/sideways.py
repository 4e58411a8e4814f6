"""Tables with a row for each parameter: a `parameter,value` sheet, or a column for each site."""

import re
from collections.abc import Sequence
from string import ascii_lowercase
from typing import NamedTuple

from sweep._errors import InputError
from sweep._spec.tables.headers import Headers, require_unscaled
from sweep._spec.tables.table import MAX_COLUMNS, Row, Table, is_number, names_of, text_of

_NAMES_WITHIN = 20
"""Columns."""
_OF_NAMES = re.compile(r"(par|param|parameter|symbol|variable)s?([ _]name)?", re.IGNORECASE)
_OF_POINTS = re.compile(r"|(name|site|year|plot|scenario|case|run|id)s?", re.IGNORECASE)
_VALUE = re.compile(r"values?", re.IGNORECASE)
_UNIT = re.compile(r"(unit|dimension)s?", re.IGNORECASE)
_REMARK = re.compile(
    r"(unit|dimension|description|meaning|note|comment|source|ref|reference|range|error|page)s?\.?"
    r"|s\.?[de]\.?|std|cv",
    re.IGNORECASE,
)


class Sideways(NamedTuple):
    column: int
    """The one that holds the names."""
    rows: list[int]
    """The numbers of those that give a parameter a number."""
    header: int | None
    is_announced: bool
    """Whether the header calls that column something like `parameter`."""


def find(head: Sequence[Row], headers: Headers) -> Sideways | None:
    """The column of the first rows that names most parameters with numbers to their right."""
    rows = [(number, names_of(cells[:MAX_COLUMNS])) for number, cells in head]
    named = [
        [
            (number, cells)
            for number, cells in rows
            if i < len(cells)
            and headers.names_one(cells[i])
            and any(map(is_number, cells[i + 1 :]))
        ]
        for i in range(_NAMES_WITHIN)
    ]
    column = max(range(_NAMES_WITHIN), key=lambda i: len(named[i]))
    if not named[column]:
        return None
    (first, cells), numbers = named[column][0], [number for number, _ in named[column]]
    above = [(number, row) for number, row in rows if number < first and len(row) > column + 1]
    for number, row in reversed(above):
        if _OF_NAMES.fullmatch(row[column]):
            return Sideways(column, numbers, number, True)
    # Sites called a, b and c are no parameters.
    if len(numbers) > 1 and ascii_lowercase.startswith(
        "".join(r[column] for _, r in named[column])
    ):
        return None
    values = [i for i in range(column + 1, len(cells)) if is_number(cells[i])]
    for number, row in above:
        titles = [row[i] for i in values if i < len(row) and row[i]]
        is_data = all(map(is_number, titles)) and not _OF_POINTS.fullmatch(row[column])
        if len(titles) == len(values) and not is_data:
            return Sideways(column, numbers, number, False)
    # With no header, a second number may be the decimals of the first.
    return Sideways(column, numbers, None, False) if len(values) == 1 else None


def refuse_names_on_right(head: Sequence[Row], headers: Headers, source: str) -> None:
    """For a table that has been read in no other way, and may be a `value,parameter` sheet."""
    for _, row in head:
        cells = names_of(row[:_NAMES_WITHIN])
        if any(
            headers.names_one(c) and any(map(is_number, cells[:i])) for i, c in enumerate(cells)
        ):
            raise InputError(
                f"{source} has the names of parameters to the right of their values. Put the "
                "column of names first, as in a parameter,value sheet."
            )


def turned(table: Table, column: int, headers: Headers) -> Table:
    """With a column for each of `table`'s rows. `column` holds their names."""
    if len(table.rows) > MAX_COLUMNS:
        raise InputError(f"{table.source} has over {MAX_COLUMNS:,} parameters, the most.")
    names = list(map(text_of, table.columns[column]))
    setting = [row for row, name in enumerate(names) if headers.names_one(name)]
    numeric = [
        i
        for i in range(column + 1, len(table.header))
        if any(is_number(table.columns[i][row]) for row in setting)
    ]
    points = [i for i in numeric if _VALUE.fullmatch(table.header[i])]
    points = points or [i for i in numeric if not _REMARK.fullmatch(table.header[i])]
    if not any(table.header) and len(points) > 1:
        raise InputError(f"{table.source} has several columns of values. Give each a header.")
    for row, name in enumerate(names):
        if row in setting and name in names[:row]:
            raise InputError(
                f"{table.place(row)}: {name} has a second row. Give each parameter one row, with "
                "a column for each point."
            )
    for units in (table.columns[i] for i, name in enumerate(table.header) if _UNIT.fullmatch(name)):
        for row in setting:
            values = [table.columns[i][row] for i in points]
            require_unscaled(names[row], text_of(units[row]), values, table.source)
    rows = [
        row
        for row, name in enumerate(names)
        if row in setting or (name and any(text_of(table.columns[i][row]) for i in points))
    ]
    header = [names[row] for row in rows]
    columns = [[table.columns[i][row] for i in points] for row in rows]
    titles = [table.header[i] for i in points]
    if any(title and not _VALUE.fullmatch(title) for title in titles):
        corner = table.header[column]
        label = corner if corner and _OF_POINTS.fullmatch(corner) and corner != "name" else "site"
        header.insert(0, label if label not in header else "column")
        columns.insert(0, titles)
    unused = [name for i, name in enumerate(table.header) if name and i not in (column, *points)]
    note = f"{table.source} has a row for each parameter, and {len(points)} column(s) of values."
    return table._replace(
        header=header, columns=list(columns), rows=[i + 1 for i in points], unit="column"
    ).noting(note + f" Not used: {', '.join(unused)[:200]}." * bool(unused))
