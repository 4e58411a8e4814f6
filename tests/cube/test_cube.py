"""The cube on disk, and what users do with it."""

import json
import subprocess
import sys
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr
from helpers import SMALL
from matplotlib import pyplot
from matplotlib.colors import to_hex

import sweep
from sweep._cube import places


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    store = tmp_path_factory.mktemp("cube") / "food.zarr"
    sweep.run("additional_food", SMALL, store=store, tile_size=35)
    return store


@pytest.mark.quick
def test_plain_xarray_reads_it_without_warnings(path):
    script = f"""
import sys, xarray
cube = xarray.open_zarr({str(path)!r}, consolidated=False).load()
assert cube.regime.dtype == "int8" and cube.extinct.dtype == bool
assert cube.state_min.dims == ("k", "A0", "state") and list(cube.state.values) == ["x", "A", "y"]
assert set(cube.regime.values.flat) == {{0, 1, 2}} and "sweep" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-W", "error", "-c", script]).returncode == 0


def test_open_is_lazy_and_equals_the_run_in_memory(path):
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
        cube = sweep.open(path)
        cycles = cube.sweep.mask("limit_cycle")
    assert (cycles == np.isfinite(cube.period)).all()
    xr.testing.assert_equal(cube, sweep.run("additional_food", SMALL))


def test_attributes_hold_the_whole_job(path):
    cube = sweep.open(path)
    assert cube.format_version == 1
    assert "def additional_food" in cube.model_source
    assert json.loads(cube.versions)["xarray"] == xr.__version__
    xr.testing.assert_equal(sweep.run(json.loads(cube.job)), cube)


def test_a_folder_that_is_no_cube_is_never_replaced(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(sweep.InputError, match="not a cube"):
        sweep.run("additional_food", SMALL, store=tmp_path, overwrite=True)
    with pytest.raises(sweep.InputError, match="cube"):
        sweep.open(tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["thesis.tex"]


@pytest.mark.quick
def test_the_map_shows_each_point_in_its_legend_colour(path):
    cube = sweep.open(path)
    figure = cube.sweep.plot()
    legend = {h.get_label(): to_hex(h.get_facecolor()) for h in figure.legends[0].legend_handles}
    assert list(legend) == ["sink", "limit cycle", "prey x extinct"]
    image = figure.axes[0].images[0]
    shown = np.apply_along_axis(to_hex, 2, image.to_rgba(image.get_array())).T
    assert (shown == np.array(list(legend.values()))[cube.regime.values]).all()
    titles = [ax.get_title("left") for ax in figure.axes]
    assert {"regime", "mean of prey x", "mean of predator y", "period"} <= set(titles)


def test_other_numbers_of_axes_give_diagrams_and_facets(path):
    cube = sweep.open(path)
    diagram = cube.sweep.plot(k=12)
    assert [ax.get_ylabel() for ax in diagram.axes] == ["prey x", "predator y", "period"]
    assert "k = 12" in diagram.get_suptitle()
    assert len(cube.sweep.plot(k=12, A0=0.5).axes[0].patches) == 3
    facets = xr.concat([cube, cube], xr.DataArray([0.3, 0.4], dims="delta")).sweep.plot()
    assert [ax.get_title("right") for ax in facets.axes] == ["delta = 0.3", "delta = 0.4"]
    _, ax = pyplot.subplots()
    assert cube.sweep.plot("period", ax=ax) is ax.figure
    assert ax.get_title("left") == "period"


def test_explain_gives_words_and_a_picture(path):
    cube = sweep.open(path)
    cycle = cube.sweep.explain(k=5, A0=0.5)
    period = float(cube.period.sel(k=5, A0=0.5, method="nearest"))
    assert "limit_cycle" in str(cycle) and f"period {period:.6g}" in str(cycle).replace("\n", " ")
    assert len(cycle.figure.axes) == 2
    assert "x dies out" in str(cube.sweep.explain(k=12, A0=0.12))
    with pytest.raises(sweep.InputError, match="Give a value for A0"):
        cube.sweep.explain(k=5)
    with pytest.raises(sweep.InputError, match="outside this cube"):
        cube.sweep.explain(k=50, A0=0.5)
    with pytest.raises(sweep.InputError, match="Did you mean 'limit_cycle'"):
        cube.sweep.mask("limit cycle")


def test_code_stored_in_a_cube_is_never_run(cli, tmp_path):
    (tmp_path / "mine.py").write_text(
        "import sweep, pathlib\npathlib.Path('ran').touch()\n"
        "mine = sweep.model(states={'x': 1}, params={'r': 1})(lambda t, u, p: u.x * (p.r - u.x))"
    )
    cli("run", "mine.py", "--axis", "r=-1,2")
    (tmp_path / "ran").unlink()
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path)
        cube = sweep.open("mine.zarr")
        assert cube.sweep.explain(r=2).figure is None
        assert not (tmp_path / "ran").exists()
        assert cube.sweep.explain("mine.py", r=2).figure is not None


def test_every_new_name_in_a_folder_is_made_durable(tmp_path, monkeypatch):
    synced, folder = [], places.Folder(tmp_path / "cube")
    monkeypatch.setattr(places, "_sync_folder", lambda path: synced.append(Path(path)))

    def synced_for(key):
        synced.clear()
        folder.put({key: b"1"})
        assert folder.get(key) == b"1"
        return {path.relative_to(folder.path).as_posix() for path in synced}

    assert synced_for("a/c/0/0") == {"a/c/0", "a/c", "a", "."}
    assert synced_for("a/c/0/1") == {"a/c/0"}
    assert synced_for("a/c/1/0") == {"a/c/1", "a/c"}
    folder.clear()
    assert synced_for("a/c/0/0") == {"a/c/0", "a/c", "a", "."}
