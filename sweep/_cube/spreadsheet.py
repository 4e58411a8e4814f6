"""Write CSV in which users' text stays in its cell, and is no formula to a spreadsheet."""

import csv
import re
from pathlib import Path
from typing import TextIO

import pandas as pd

_FORMULA = re.compile(r"[\s\x00-\x1f]*[-+=@\uff0b\uff0d\uff1d\uff20]| *[\t\r]")
_NEGATIVE = re.compile(r"-(?:[0-9]+[.,]?[0-9]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?")
_BREAK = re.compile(r"[;\x00-\x1f\x85\u2028\u2029]")
"""Some readers end a cell or a row at these, though the csv module would not quote them."""


def write_csv(table: pd.DataFrame, file: Path | TextIO, header: bool = True) -> None:
    table = table.rename(columns=_as_text)
    texts = list(table.columns)
    for i, dtype in enumerate(table.dtypes):
        if pd.api.types.is_object_dtype(dtype) or isinstance(dtype, pd.StringDtype):
            table.isetitem(i, table.iloc[:, i].map(_as_text).to_numpy())
            texts += list(table.iloc[:, i].unique())
    has_break = any(isinstance(text, str) and _BREAK.search(text) for text in texts)
    table.to_csv(
        file,
        header=header,
        index=False,
        quoting=csv.QUOTE_NONNUMERIC if has_break else csv.QUOTE_MINIMAL,
    )


def _as_text(cell: object) -> object:
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NEGATIVE.fullmatch(cell):
        return "'" + cell
    return cell
