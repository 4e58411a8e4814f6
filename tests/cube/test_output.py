"""Pictures and exports on a disk that refuses them."""

import errno
import gc
import importlib
import io
import os
import resource
import shutil
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import pytest
import xarray as xr
from helpers import FIXTURES

from sweep._cli import analysis, export, plot, simulate

CUBE = str(FIXTURES / "v1" / "done.zarr")
COMMANDS = {
    "export": lambda path: export.export(CUBE, path, overwrite=True),
    "plot": lambda path: plot.plot(cube=CUBE, output=path, panel="regime", overwrite=True),
    "simulate": lambda path: simulate.simulate(
        model="additional_food", until=1, num=50, output=path, overwrite=True
    ),
    "equilibria": lambda path: analysis.equilibria(
        model="additional_food", output=path, overwrite=True
    ),
}


@pytest.fixture(autouse=True)
def _no_solving(monkeypatch):
    """Only the writing is tested here, and the solvers take seconds to compile."""
    found = xr.Dataset({"x": ("t", [0.5] * 50)})
    for module, name, result in (
        ("simulate", "simulate", found),
        ("analysis", "equilibria_of", found.to_dataframe()),
    ):
        owner = importlib.import_module(f"sweep._api.{module}")
        monkeypatch.setattr(owner, name, lambda *_, result=result, **__: result)


@contextmanager
def room_for(size):
    """Writes fail part of the way through a file, as on a disk that fills."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with redirect_stdout(io.StringIO()):  # pytest captures into a file
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)


def refuse_in(monkeypatch, folder, number):
    """Permissions would not stop root, who runs the tests in a container."""

    def refusing(real):
        def call(path, *args, **options):
            if isinstance(path, str | Path) and Path(path).parent == folder:
                raise OSError(number, os.strerror(number), str(path))
            return real(path, *args, **options)

        return call

    for module, name in ((os, "open"), (io, "open"), (os, "unlink")):
        monkeypatch.setattr(module, name, refusing(getattr(module, name)))


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("export", "out.csv"),
        ("export", "out.nc"),
        ("export", "out.parquet"),
        ("plot", "out.png"),
        ("simulate", "out.csv"),
        ("equilibria", "out.csv"),
    ],
)
def test_a_disk_that_fills_is_named_and_the_old_file_kept(tmp_path, command, name):
    (path := tmp_path / name).write_text("earlier")
    with pytest.raises(OSError, match=f"Cannot write {path}: .*another disk"), room_for(100):
        COMMANDS[command](path)
    gc.collect(0)  # HDF5 would crash here, if it had seen the failure
    assert os.listdir(tmp_path) == [name] and path.read_text() == "earlier"


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize(
    ("number", "cause"),
    [(errno.EACCES, "permissions"), (errno.EROFS, "read-only"), (errno.ENOSPC, "disk is full")],
)
def test_a_folder_that_takes_no_file_is_named(tmp_path, monkeypatch, command, number, cause):
    path = tmp_path / ("out.png" if command == "plot" else "out.csv")
    refuse_in(monkeypatch, tmp_path, number)
    with pytest.raises(OSError, match=f"Cannot write {path}: .*{cause}"):
        COMMANDS[command](path)


def test_a_run_whose_picture_fails_says_that_the_cube_is_safe(tmp_path, monkeypatch):
    store = str(shutil.copytree(CUBE, tmp_path / "out.zarr"))
    refuse_in(monkeypatch, tmp_path, errno.ENOSPC)
    with pytest.raises(OSError, match=r"out\.png: the disk is full.*cube is safe.*sweep plot"):
        plot.save_overview(store, overwrite=False)


def test_a_link_is_followed_and_the_mode_kept(tmp_path):
    (target := tmp_path / "target.csv").touch(0o600)
    (link := tmp_path / "link.csv").symlink_to(target)
    COMMANDS["export"](link)
    assert link.is_symlink() and "regime" in target.read_text()
    assert target.stat().st_mode & 0o777 == 0o600
