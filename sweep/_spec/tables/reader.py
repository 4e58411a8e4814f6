"""Find the table in a CSV file or a workbook, below whatever title it has."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sweep._errors import InputError, unknown
from sweep._spec.spelling import meant
from sweep._spec.tables import sideways
from sweep._spec.tables.headers import Headers
from sweep._spec.tables.margins import without_notes
from sweep._spec.tables.table import MAX_COLUMNS, Row, Table, assemble, is_number, names_of, text_of
from sweep._spec.text_file import decode, read_bytes

MAX_TABLE_BYTES = 10**9
_HEADER_WITHIN = 100
"""Rows that are not blank."""
_HEAD_CHARACTERS = 200_000
_DELIMITERS = (";", "\t", ",", "|")
_SPACES = " "
_SHEET = re.compile(r"(.+\.xls[xm]):([^:/\\]+)", re.IGNORECASE)
_ELEMENT = re.compile(r'(?<![^,\n]) *(\w{1,80}\[\d+(?:, ?\d+)+\][^,"\n]*)')
"""A name such as A[0,1] that is not in quotes."""


class _Fit(NamedTuple):
    """How like a header a row is, the weightiest sign first."""

    over_numbers: bool = False
    names: int = 0
    cells: int = 0


class _Shape(NamedTuple):
    """How a table lies in its file."""

    fit: _Fit
    start: int
    """The number of its first row."""
    side: sideways.Sideways | None = None


def read_table(folder: Path, name: str, headers: Headers) -> Table:
    """The header is the row, or else the column, that names most parameters."""
    chosen = _SHEET.fullmatch(name)
    path = folder / Path(chosen[1] if chosen else name).expanduser()
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, path, chosen[2] if chosen else None, headers)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked workbook. Save it as .xlsx or .csv.")
    text, guessed = decode(data, path)
    table = _delimited(text, str(path), headers)
    if guessed:
        note = f"Warning: {path} is not UTF-8, and is read as Windows-1252. Check its labels."
        return table.noting(note)
    return table


def upright(table: Table, headers: Headers) -> Table:
    """A table from memory, turned if it has a row for each parameter."""
    if any(map(headers.names_one, table.header)):
        return table
    cells = itertools.chain([table.header], zip(*table.columns, strict=True))
    side = sideways.find(head := _head(enumerate(cells)), headers)
    if side is None:
        sideways.refuse_names_on_right(head, headers, table.source)
    return sideways.turned(table, side.column, headers) if side else table


def _delimited(text: str, source: str, headers: Headers) -> Table:
    texts = dict.fromkeys((*_DELIMITERS, _SPACES), text)
    if "[" in text and any("," in name for name in headers.known):
        texts[","] = _ELEMENT.sub(r'"\1"', text)
    heads = {
        delimiter: _head(_rows(text[:_HEAD_CHARACTERS], delimiter, source, strict=False))
        for delimiter, text in texts.items()
    }
    shapes = {delimiter: _shape(head, headers) for delimiter, head in heads.items()}
    delimiter = max(_DELIMITERS, key=lambda delimiter: shapes[delimiter].fit)
    spaced = shapes[_SPACES]
    # A title such as "Runs at k 5" is no table.
    is_spaced = spaced.fit.over_numbers and not (spaced.side and shapes[delimiter].fit.names)
    if is_spaced and not shapes[delimiter].fit.over_numbers:
        delimiter = _SPACES
    shape, head = shapes[delimiter], heads[delimiter]
    if not shape.fit.names:
        raise _no_header(source, heads[","], headers.known)
    # Cut by lines, since a stray quote in a title would swallow the header.
    body = texts[delimiter].split("\n", shape.start - 1)[-1]
    rows = _rows(body, delimiter, source, first=shape.start)
    if named := not shape.side and _has_row_names(head, shape.start, body, delimiter):
        rows = itertools.chain([(shape.start, ["row", *next(rows)[1]])], rows)
    table = _table(rows, shape, head, source, "line", headers)
    if named:
        table = table.noting(f"The header of {source} is one cell short, so each row has a name.")
    return table._replace(
        semicolons=delimiter == ";" and (len(table.header) > 1 or bool(shape.side))
    )


def _has_row_names(head: list[Row], start: int, body: str, delimiter: str) -> bool:
    """R's write.table starts each row with its name, and gives those no header."""
    header, *rows = (cells for number, cells in head if number >= start)
    # The last row may have been cut short with the head.
    if not rows or any(len(cells) != len(header) + 1 for cells in rows[:-1] or rows):
        return False
    names = [cells[0] for cells in rows]
    if len(set(names)) < len(names) or not text_of(rows[0][-1]):
        return False
    if all(line.startswith('"') for line in body.split("\n", 2)[:2]):
        return delimiter != "," or all(map(str.isdigit, names))
    counts_up = names == [str(i + 1) for i in range(len(names))]
    return counts_up and len(names) > 1 and delimiter != ","


def _table(
    rows: Iterator[Row], shape: _Shape, head: list[Row], source: str, unit: str, headers: Headers
) -> Table:
    """`rows` run from the shape's start."""
    if not shape.fit.over_numbers:
        named = [row for row in head if row[0] == shape.start]
        sideways.refuse_names_on_right(named, headers, source)
    if shape.side and shape.side.header is None:
        width = max(len(cells) for _, cells in head)
        table = assemble(itertools.chain([(0, ["-"] * width)], rows), source, unit, unit == "row")
        table = table._replace(header=[""] * width)
    else:
        table = assemble(rows, source, unit, has_margin=unit == "row")
    if head[0][0] < shape.start:
        table = table.noting(
            f"The header of {source} is {unit} {shape.start}. What is above it is not used."
        )
    if shape.side:
        return sideways.turned(table, shape.side.column, headers)
    return without_notes(table, headers)


def _rows(
    text: str, delimiter: str, source: str, first: int = 1, strict: bool = True
) -> Iterator[Row]:
    lines: Iterable[str] = io.StringIO(text)
    if delimiter == _SPACES:
        lines = (line.strip().removeprefix("# ").replace("\t", " ") for line in lines)
    if not strict:
        for number, line in enumerate(lines, first):
            cut = line[: csv.field_size_limit()]
            yield number, next(csv.reader([cut], delimiter=delimiter, skipinitialspace=True), [])
        return
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), first
    try:
        for cells in reader:
            # An unclosed quote would take the rows below it for one label.
            if first + reader.line_num > number + 1 and _swallows_rows(cells, delimiter):
                raise csv.Error("a quoted cell runs on over the rows below")
            yield number, cells
            number = first + reader.line_num
    except csv.Error as error:
        raise InputError(f"{source}, line {number}: {error}. Look for a stray quote.") from None


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    later = [line for cell in cells for line in cell.split("\n")[1:]]
    return any(
        line.count(delimiter) >= len(cells) - 1 and any(map(is_number, line.split(delimiter)))
        for line in later
    )


def _workbook(data: bytes, path: Path, sheet: str | None, headers: Headers) -> Table:
    import openpyxl

    try:
        if sum(i.file_size for i in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_TABLE_BYTES:
            raise InputError(f"{path} unpacks to over {MAX_TABLE_BYTES / 1e6:,.0f} MB, the most.")
        with warnings.catch_warnings(action="ignore"):  # about styles and charts
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _best_sheet({page.title: page for page in book.worksheets}, path, sheet, headers)
    except InputError:
        raise
    except Exception:  # openpyxl raises whatever its XML and zip readers do
        raise InputError(f"Cannot read {path} as a workbook. Save it as .xlsx or .csv.") from None


def _best_sheet(pages: dict[str, Any], path: Path, sheet: str | None, headers: Headers) -> Table:
    def rows(title: str) -> Iterator[Row]:
        pages[title].reset_dimensions()  # some programs record a wrong size, which cuts rows off
        return enumerate(pages[title].iter_rows(values_only=True), 1)

    if sheet is not None and (sheet := meant(sheet, pages)) not in pages:
        raise unknown("sheet", sheet, pages, f"in {path}")
    heads = {title: _head(rows(title)) for title in ([sheet] if sheet else pages)}
    shapes = {title: _shape(head, headers) for title, head in heads.items()}
    # A sheet that lists the defaults does not compete with one of points.
    tables = [name for name, shape in shapes.items() if shape.fit.over_numbers]
    tables = [name for name in tables if not shapes[name].side] or tables
    if len(tables) > 1:
        raise InputError(
            f"{path} has points on several sheets: {', '.join(tables)}. "
            f"Choose one, as in {path.name}:{tables[0]}."
        )
    title = max(tables or shapes, key=lambda title: shapes[title].fit)
    shape, source = shapes[title], f"{path}, sheet {title}"
    if not shape.fit.names:
        raise _no_header(source, heads[title], headers.known)
    body = itertools.islice(rows(title), shape.start - 1, None)
    table = _table(body, shape, heads[title], source, "row", headers)
    for name in shapes:
        if name != title and shapes[name].fit.over_numbers:
            table = table.noting(f"Warning: the parameters on the sheet {name} are not used.")
    return table


def _head(rows: Iterable[Row]) -> list[Row]:
    filled = (row for row in rows if any(map(text_of, row[1])))
    return list(itertools.islice(filled, _HEADER_WITHIN))


def _shape(head: list[Row], headers: Headers) -> _Shape:
    fit, number = _best_header(head, headers)
    if (side := sideways.find(head, headers)) is None:
        return _Shape(fit, number)
    if fit.over_numbers:  # by chance, if a unit such as m is above a unit 1
        is_sideways = number in side.rows and (side.is_announced or len(side.rows) > fit.names)
    else:
        is_sideways = side.is_announced or number >= side.rows[0]
    if not is_sideways:
        return _Shape(fit, number)
    return _Shape(_Fit(True, len(side.rows)), side.header or head[0][0], side)


def _best_header(head: list[Row], headers: Headers) -> tuple[_Fit, int]:
    """How well the best row fits as a header, and its number."""
    best, best_number = _Fit(), 0
    for (number, cells), (_, below) in itertools.pairwise([*head, (0, [])]):
        found = [
            i for i, name in enumerate(names_of(cells[:MAX_COLUMNS])) if headers.names_one(name)
        ]
        places = found + [i + 1 for i in found if len(below) == len(cells) + 1]  # past a row's name
        over_numbers = any(i < len(below) and is_number(below[i]) for i in places)
        if found and (fit := _Fit(over_numbers, len(found), len(cells)))[:2] > best[:2]:
            best, best_number = fit, number
    return best, best_number


def _no_header(source: str, head: list[Row], known: Collection[str]) -> InputError:
    if not head:
        return InputError(f"{source} is empty. Give it a header row and a row for each point.")
    number, cells = max(head[:10], key=lambda row: len(row[1]))
    shown = ", ".join(map(text_of, cells))[:80]
    return InputError(
        f"No column of {source} names a parameter or a start: row {number} has {shown!r}. "
        f"Give it a header with names from: {', '.join(known)}."
    )
