"""Find the table in a CSV file or a workbook, below whatever title it has."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sweep._errors import InputError, unknown
from sweep._spec.schema import MAX_LISTED_POINTS
from sweep._spec.spelling import Speller, meant
from sweep._spec.text_file import decode, plain, read_bytes

MAX_TABLE_BYTES = 10**9
MAX_COLUMNS = 1000
_HEADER_WITHIN = 100
"""Rows that are not blank."""
_HEAD_CHARACTERS = 200_000
_DELIMITERS = (";", "\t", ",", "|")
_SPACES = " "
_SHEET = re.compile(r"(.+\.xls[xm]):([^:/\\]+)", re.IGNORECASE)
_NUMERIC = re.compile(r"[-+]?[.,]?\d[-+\d.,' eE]*")
Row = tuple[int, Sequence[Any]]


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


class _Fit(NamedTuple):
    """How like a header a row is, the weightiest sign first."""

    over_numbers: bool = False
    names: int = 0
    cells: int = 0


def read_table(folder: Path, name: str, known: Collection[str]) -> Table:
    """The header is the row that names most of `known`."""
    chosen = _SHEET.fullmatch(name)
    path = folder / Path(chosen[1] if chosen else name).expanduser()
    data = read_bytes(path, MAX_TABLE_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, path, chosen[2] if chosen else None, known)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or locked workbook. Save it as .xlsx or .csv.")
    text, guessed = decode(data, path)
    table = _delimited(text, str(path), known)
    if guessed:
        note = f"Warning: {path} is not UTF-8, and is read as Windows-1252. Check its labels."
        return table._replace(notes=(*table.notes, note))
    return table


def _delimited(text: str, source: str, known: Collection[str]) -> Table:
    heads = {
        delimiter: _head(_rows(text[:_HEAD_CHARACTERS], delimiter, source, strict=False))
        for delimiter in (*_DELIMITERS, _SPACES)
    }
    fits = {delimiter: _best_header(head, known) for delimiter, head in heads.items()}
    delimiter = max(_DELIMITERS, key=lambda delimiter: fits[delimiter][0])
    if fits[_SPACES][0].over_numbers and not fits[delimiter][0].over_numbers:
        delimiter = _SPACES
    fit, number = fits[delimiter]
    if not fit.names:
        raise _no_header(source, heads[","], known)
    # Cut by lines, since a stray quote in a title would swallow the header.
    body = text.split("\n", number - 1)[-1]
    table = _assemble(_rows(body, delimiter, source, first=number), source, "line")
    skipped = [row for row in heads[delimiter] if row[0] < number]
    return table._replace(
        semicolons=delimiter == ";" and len(table.header) > 1,
        notes=_title_note(source, "line", number) if skipped else (),
    )


def _title_note(source: str, unit: str, number: int) -> tuple[str]:
    return (f"The header of {source} is {unit} {number}. What is above it is not used.",)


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
        line.count(delimiter) >= len(cells) - 1 and any(map(_is_number, line.split(delimiter)))
        for line in later
    )


def _workbook(data: bytes, path: Path, sheet: str | None, known: Collection[str]) -> Table:
    import openpyxl

    try:
        if sum(i.file_size for i in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_TABLE_BYTES:
            raise InputError(f"{path} unpacks to over {MAX_TABLE_BYTES / 1e6:,.0f} MB, the most.")
        with warnings.catch_warnings(action="ignore"):  # about styles and charts
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            return _best_sheet({page.title: page for page in book.worksheets}, path, sheet, known)
    except InputError:
        raise
    except Exception:  # openpyxl raises whatever its XML and zip readers do
        raise InputError(f"Cannot read {path} as a workbook. Save it as .xlsx or .csv.") from None


def _best_sheet(
    pages: dict[str, Any], path: Path, sheet: str | None, known: Collection[str]
) -> Table:
    def rows(title: str) -> Iterator[Row]:
        pages[title].reset_dimensions()  # some programs record a wrong size, which cuts rows off
        return enumerate(pages[title].iter_rows(values_only=True), 1)

    if sheet is not None and (sheet := meant(sheet, pages)) not in pages:
        raise unknown("sheet", sheet, pages, f"in {path}")
    heads = {title: _head(rows(title)) for title in ([sheet] if sheet else pages)}
    fits = {title: _best_header(head, known) for title, head in heads.items()}
    title = max(fits, key=lambda title: fits[title][0])
    if len(tables := [name for name, (fit, _) in fits.items() if fit.over_numbers]) > 1:
        raise InputError(
            f"{path} has points on several sheets: {', '.join(tables)}. "
            f"Choose one, as in {path.name}:{tables[0]}."
        )
    (fit, number), source = fits[title], f"{path}, sheet {title}"
    if not fit.names:
        raise _no_header(source, heads[title], known)
    table = _assemble(itertools.islice(rows(title), number - 1, None), source, "row")
    titled = heads[title][0][0] < number
    return table._replace(notes=_title_note(source, "row", number) if titled else ())


def _text(cell: Any) -> str:
    return "" if cell is None else plain(str(cell)).strip()


def _names(cells: Sequence[Any]) -> list[str]:
    names = list(map(_text, cells))
    # NumPy writes its header as a comment.
    return [name.removeprefix("# ") for name in names[:1]] + names[1:]


def _is_number(cell: Any) -> bool:
    return _NUMERIC.fullmatch(_text(cell)) is not None


def _head(rows: Iterable[Row]) -> list[Row]:
    filled = (row for row in rows if any(map(_text, row[1])))
    return list(itertools.islice(filled, _HEADER_WITHIN))


def _best_header(head: list[Row], known: Collection[str]) -> tuple[_Fit, int]:
    """How well the best row fits as a header, and its number."""
    best, best_number = _Fit(), 0
    speller = Speller(known)
    for (number, cells), (_, below) in itertools.pairwise([*head, (0, [])]):
        names = _names(cells[:MAX_COLUMNS])
        found = [i for i, name in enumerate(names) if speller.find(name)]
        over_numbers = any(i < len(below) and _is_number(below[i]) for i in found)
        if found and (fit := _Fit(over_numbers, len(found), len(cells)))[:2] > best[:2]:
            best, best_number = fit, number
    return best, best_number


def _no_header(source: str, head: list[Row], known: Collection[str]) -> InputError:
    if not head:
        return InputError(f"{source} is empty. Give it a header row and a row for each point.")
    number, cells = max(head[:10], key=lambda row: len(row[1]))
    shown = ", ".join(map(_text, cells))[:80]
    return InputError(
        f"No column of {source} names a parameter or a start: row {number} has {shown!r}. "
        f"Give it a header with names from: {', '.join(known)}."
    )


def _assemble(rows: Iterator[Row], source: str, unit: str) -> Table:
    header = _names(next(rows)[1])
    while header and not header[-1]:
        header.pop()
    if (width := len(header)) > MAX_COLUMNS:
        raise InputError(f"{source} has {width:,} columns. The most is {MAX_COLUMNS:,}.")
    # One flat list, since a million little ones keep the garbage collector busy.
    flat: list[Any] = []
    numbers: list[int] = []
    for number, cells in rows:
        first = _text(cells[0]) if cells else ""
        if first[:1] in ("", "#") and not any(map(_text, cells[1:])):
            continue
        if len(cells) != width:
            if any(map(_text, cells[width:])):
                raise InputError(
                    f"{source}, {unit} {number}: there are more cells than the header's {width}. "
                    "Name every column, and look for an unquoted comma in a number or a label."
                )
            cells = [*cells[:width], *[None] * (width - len(cells))]
        flat += cells
        numbers.append(number)
        if len(numbers) > MAX_LISTED_POINTS:
            raise InputError(f"{source} has over {MAX_LISTED_POINTS:,} rows, the most. Split it.")
    return Table(source, header, [flat[i::width] for i in range(width)], numbers, unit)
