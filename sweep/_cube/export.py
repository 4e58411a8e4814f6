"""Write a cube as NetCDF, CSV or Parquet, a block at a time."""

import itertools
import json
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from sweep._cube import netcdf
from sweep._cube.output import replacing
from sweep._cube.schema import MAXIMUM, usual_name
from sweep._cube.spreadsheet import write_csv
from sweep._errors import needs_extra
from sweep._spec.tables.labels import as_typed

BLOCK_POINTS = 500_000


def export(cube: xr.Dataset, path: Path) -> None:
    """The format follows from the ending. An existing file is replaced only by a whole one."""
    with replacing(path) as draft:
        WRITERS[path.suffix.lower()](cube, draft)


def _csv(cube: xr.Dataset, path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, table in enumerate(_tables(cube)):
            for name in json.loads(cube.attrs.get("columns", "[]")):
                if name in cube.coords:
                    table[name] = as_typed(table[name].to_numpy(), cube[name].attrs)
            write_csv(table, file, header=number == 0)


def _parquet(cube: xr.Dataset, path: Path) -> None:
    with needs_extra("export", "Parquet"):
        import pyarrow
        from pyarrow import parquet
    tables = (pyarrow.Table.from_pandas(table, preserve_index=False) for table in _tables(cube))
    first = next(tables)
    attrs = {f"sweep.{name}": str(value) for name, value in cube.attrs.items()}
    with parquet.ParquetWriter(path, first.schema.with_metadata(attrs)) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)


WRITERS = {".nc": netcdf.write, ".csv": _csv, ".parquet": _parquet}


def _tables(cube: xr.Dataset) -> Iterator[pd.DataFrame]:
    """A row for each point, with the last axis varying fastest, and a table's columns in order."""
    cube, grid = _without_spare_maxima(cube), cube.regime.dims
    listed = [name for name in json.loads(cube.attrs.get("columns", "[]")) if name in cube.coords]
    for index in _blocks(cube.regime.shape):
        block = cube.isel(dict(zip(grid, index, strict=False))).compute()
        columns = {
            str(name): block[name].broadcast_like(block.regime).transpose(*grid).values.ravel()
            for name in dict.fromkeys([*grid, *listed, *block.regime.coords])
        }
        for name, variable in block.data_vars.items():
            if extra := variable.dims[len(grid) :]:
                labels = itertools.product(*(block[dim].values for dim in extra))
                for place, label in zip(
                    np.ndindex(variable.shape[len(grid) :]), labels, strict=True
                ):
                    title = "_".join(map(str, (name, *label)))
                    _add(columns, title, variable.values[(..., *place)].ravel())
            else:
                _add(columns, str(name), _named(variable))
        yield pd.DataFrame(columns)


def _without_spare_maxima(cube: xr.Dataset) -> xr.Dataset:
    """Cut after the last place that any point fills, or the first. This takes a pass of its own."""
    for variable in cube.data_vars.values():
        extra = variable.dims[cube.regime.ndim :]
        if extra and usual_name(str(extra[-1])) == MAXIMUM:
            filled = np.zeros(variable.shape[-1], bool)
            for index in _blocks(cube.regime.shape):
                filled |= ~np.isnan(variable[index].values).reshape(-1, len(filled)).all(axis=0)
            return cube.isel({extra[-1]: slice(np.flatnonzero(filled).max(initial=0) + 1)})
    return cube


def _add(columns: dict[str, np.ndarray], name: str, values: np.ndarray) -> None:
    while name in columns:  # a parameter may be called extinct_x
        name += "_"
    columns[name] = values


def _named(variable: xr.DataArray) -> np.ndarray:
    values = variable.values.ravel()
    if "flag_values" not in variable.attrs:
        return values
    return pd.Categorical.from_codes(
        values - variable.flag_values[0], variable.flag_meanings.split()
    )


def _blocks(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """Slices of the leading axes that cut the grid into consecutive runs of rows."""
    if not shape:
        yield ()
        return
    cut = next(i for i in range(len(shape)) if math.prod(shape[i + 1 :]) <= BLOCK_POINTS)
    step = BLOCK_POINTS // math.prod(shape[cut + 1 :])
    for outer in np.ndindex(*shape[:cut]):
        for first in range(0, shape[cut], step):
            yield (*(slice(i, i + 1) for i in outer), slice(first, first + step))
