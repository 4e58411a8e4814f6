"""The columns of a table that set nothing, kept so that they come back as they were typed.

A column is one of numbers only if those numbers give every cell back. So `1.5, 2, NA` is, with a
note of how it spells 2 and a gap, and `1.1, 1.10`, `1E1` and `007` are text.
"""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sweep._errors import InputError
from sweep._spec.tables.cells import NumberReader, is_blank
from sweep._spec.tables.table import Table, text_of

MISSING, WHOLE = "missing_as", "whole_as"
"""Attributes of a label of floats: what stood in its gaps, and how it spelt 1.0."""
_GAPS = ("", "NA", "NaN", "#N/A")
_CODE = re.compile(r"\s*(?:[-+]?0[0-9]|\+|[0-9]{16})")
"""The start of a label such as 007, which is not even tried as a number."""
_NO_TEXT = re.compile("[\0\ud800-\udfff]")
"""Neither UTF-8 nor NetCDF can hold these."""


class Label(NamedTuple):
    values: np.ndarray
    spelling: dict[str, str]
    earlier: tuple[np.ndarray, np.ndarray]
    """The values as releases 0.1 and 0.2 read them, by which their cubes know the table."""


def read_label(table: Table, column: int, reader: NumberReader) -> Label:
    cells = table.columns[column]
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "iuf":
        return _of_array(cells)
    texts = np.array(["" if is_blank(cell) else str(cell).strip() for cell in cells], object)
    if _NO_TEXT.search("".join(texts)):
        row = next(i for i, text in enumerate(texts) if _NO_TEXT.search(text))
        raise InputError(f"{table.place(row)}: {texts[row][:40]!r} is damaged text. Type it again.")
    numbers = None if _are_codes(cells, texts) else reader.numbers_or_gaps(column, _GAPS)
    if numbers is None:
        return Label(texts, {}, (texts, texts))
    gaps = set(texts[is_gap := np.isnan(numbers)])
    earlier = texts if gaps - {""} else numbers, numbers
    filled = [cell for cell, gap in zip(cells, is_gap, strict=True) if not gap]
    one = _spelling_of_one(filled, numbers[~is_gap].tolist())
    if one is None or len(gaps) > 1:
        return Label(texts, {}, earlier)
    if one == "1" and not gaps and (numbers == numbers.round()).all() and max(abs(numbers)) < 2**53:
        return Label(numbers.astype(np.int64), {}, earlier)
    spelling = {MISSING: "".join(gaps), WHOLE: one * (one == "1")}
    return Label(numbers, {key: text for key, text in spelling.items() if text}, earlier)


def _of_array(cells: np.ndarray) -> Label:
    values = wide = cells.astype(np.float64 if cells.dtype.kind == "f" else np.int64)
    if cells.dtype.kind == "f" and cells.itemsize < wide.itemsize:
        values = cells.astype(str).astype(np.float64)  # 1.1, and not 1.100000023841858
    elif cells.dtype.kind == "u" and (wide < 0).any():
        values = cells.astype(str).astype(object)
    return Label(values, {}, (wide, wide))


def _are_codes(cells: Sequence[Any], texts: np.ndarray) -> bool:
    """007 is no number, and NA is not a missing one if it has no number beside it."""
    if any(isinstance(cell, str) and _CODE.match(cell) for cell in cells):
        return True
    return any(texts) and all(text in _GAPS for text in texts)


def _spelling_of_one(cells: Sequence[Any], numbers: Sequence[float]) -> str | None:
    """How whole numbers are written, "1" or "1.0", or None if the numbers lose something."""
    ways = set()
    for cell, number in zip(cells, numbers, strict=True):
        if not isinstance(cell, str):
            if cell != number:
                return None
        elif (typed := text_of(cell).replace(",", ".")) == (usual := repr(number)):
            ways.update(["1.0"] * usual.endswith(".0"))
        elif typed + ".0" == usual != "-0.0":
            ways.add("1")
        else:
            return None
    if not ways:  # numbers from a workbook or from Python
        return "1" if any(isinstance(cell, int | np.integer) for cell in cells) else "1.0"
    return ways.pop() if len(ways) == 1 else None


def as_typed(values: np.ndarray, attrs: dict[Any, Any]) -> np.ndarray:
    """A label's values for a file of text. `attrs` are those of its coordinate."""
    if not {MISSING, WHOLE} & attrs.keys():
        return values
    gap, ending = attrs.get(MISSING, ""), ".0" * (WHOLE in attrs)
    texts = [gap if math.isnan(x) else repr(x).removesuffix(ending) for x in values.tolist()]
    return np.array(texts, object)
