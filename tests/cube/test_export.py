"""NetCDF, CSV and Parquet."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import SMALL, names
from numpy.testing import assert_allclose, assert_array_equal

import sweep
from sweep._cube import export


@pytest.fixture
def cube(tmp_path):
    return sweep.run("additional_food", SMALL, store=tmp_path / "out.zarr", tile_size=35)


@pytest.mark.quick
def test_netcdf_holds_the_whole_cube(cube, cli, tmp_path):
    cli("export", "out.zarr")
    with xr.open_dataset(tmp_path / "out.nc") as copy:
        xr.testing.assert_equal(copy.load(), cube.compute())
        assert_array_equal(names(copy.regime), names(cube.regime))
        assert copy.job == cube.job
    assert "--overwrite" in cli("export", "out.zarr", code=2).stderr
    assert ".parquet" in cli("export", "out.zarr", "-o", "out.xls", code=2).stderr


@pytest.mark.parametrize("block", [7, 25, 1000])
@pytest.mark.parametrize(("suffix", "read"), [(".csv", pd.read_csv), (".parquet", pd.read_parquet)])
def test_tables_have_a_row_for_each_point_in_order(
    cube, tmp_path, monkeypatch, suffix, read, block
):
    monkeypatch.setattr(export, "BLOCK_POINTS", block)
    assert max(map(len, export._tables(cube))) <= block
    export.export(cube, path := tmp_path / f"out{suffix}")
    table = read(path)
    assert_allclose(table.k, np.repeat(SMALL["k"], 10))
    assert_allclose(table.A0, np.tile(SMALL["A0"], 12))
    assert list(table.regime) == list(names(cube.regime).ravel())
    assert_allclose(table.period, cube.period.values.ravel())
    assert_allclose(table.state_min_y, cube.state_min.sel(state="y").values.ravel())
    assert_array_equal(table.extinct_x, cube.extinct.sel(state="x").values.ravel())


@pytest.mark.parametrize(("last", "count"), [([1, np.nan, 3], 3), ([np.nan] * 3, 1)])
@pytest.mark.parametrize(("suffix", "read"), [(".csv", pd.read_csv), (".parquet", pd.read_parquet)])
def test_tables_end_at_the_last_maximum_of_any_block(
    tmp_path, monkeypatch, suffix, read, last, count
):
    maxima = np.full((5, 2, 256), np.nan)
    maxima[-1, 1, :3] = last
    cube = xr.Dataset(
        {"regime": ("k", np.zeros(5, int)), "maxima": (("k", "state", "maximum"), maxima)},
        {"k": np.arange(5.0), "state": ["x", "y"], "maximum": np.arange(256)},
    )
    monkeypatch.setattr(export, "BLOCK_POINTS", 2)
    export.export(cube, path := tmp_path / f"out{suffix}")
    assert_array_equal(read(path).filter(like="maxima"), maxima[..., :count].reshape(5, -1))
