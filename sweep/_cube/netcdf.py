"""Write a cube as NetCDF."""

import io
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import dask
import dask.threaded
import numpy as np
import xarray as xr
from dask.callbacks import Callback

from sweep._errors import needs_extra


def write(cube: xr.Dataset, path: Path) -> None:
    with needs_extra("export", "NetCDF"):
        import h5netcdf  # noqa: F401
    cube, encoding = cube.copy().drop_encoding(), {}
    for name, variable in list(cube.variables.items()):
        if variable.dtype.kind in "OT":
            cube.coords[name] = variable.astype(object).compute()
        if "flag_values" in variable.attrs:  # CF wants them in the variable's own type
            variable.attrs["flag_values"] = np.array(variable.attrs["flag_values"], variable.dtype)
        if name in cube.data_vars and variable.chunks:
            chunks = tuple(sizes[0] for sizes in variable.chunks)
            encoding[name] = {"zlib": True, "complevel": 1, "chunksizes": chunks}
    del cube.attrs["tiling"], cube.attrs["checksums"]
    with (
        _ForgivingFile(path) as file,
        dask.config.set(scheduler=_run_tasks),
        Callback(pretask=lambda *_: file.raise_failure()),
    ):
        cube.to_netcdf(file, engine="h5netcdf", encoding=encoding)
        file.raise_failure()


def _run_tasks(graph: Any, keys: Any, **options: Any) -> Any:
    """dask's threads, but after an error none goes on writing to a file that is being closed."""
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return dask.threaded.get(graph, keys, pool=pool, **options)


class _ForgivingFile(io.FileIO):
    """HDF5 crashes the process after a failed write, so it is never told of one.

    What the disk refuses is held in memory, for HDF5 to read back until the export is stopped.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None
        self._held: list[tuple[int, bytes]] = []

    def raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def write(self, data: Any) -> int:
        start, content, written = self.tell(), memoryview(data).cast("B"), 0
        try:
            while self._failure is None and written < len(content):
                written += super().write(content[written:])
        except OSError as error:
            self._failure = error.with_traceback(None)  # its frames point into HDF5's memory
        if self._failure is not None:
            self._held.append((start, bytes(content)))
            self.seek(start + len(content))
        return len(content)

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        for at, content in self._held:
            low, high = max(start, at), min(start + len(view), at + len(content))
            if low < high:
                view[low - start : high - start] = content[low - at : high - at]
                count = max(count, high - start)
        self.seek(start + count)
        return count

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return size or 0
