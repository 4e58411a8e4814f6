"""Open a cube as a dataset."""

import os
from pathlib import Path
from typing import Any

import xarray as xr

from sweep._cube.root import require_readable
from sweep._cube.schema import ALL_VARIABLES, usual_name
from sweep._errors import InputError


def open_cube(store: str | os.PathLike[str], *, token: str | None = None) -> xr.Dataset:
    """Open the cube at a path or URL. Nothing is read until it is used, and no code is run.

    `token` is that of the sweep service which serves the cube. By default it is SWEEP_TOKEN.
    """
    return open_lazily(store, token, with_dask=True)


def open_lazily(
    store: str | os.PathLike[str], token: str | None = None, with_dask: bool = False
) -> xr.Dataset:
    location = os.fspath(store)
    source = _remote(location, token)
    if "://" not in location:
        location = str(Path(location).expanduser().absolute())
        if not os.path.exists(location):
            raise InputError(f"There is no cube at {store}. Check the path.")
    try:
        cube = read(location if source is None else source, with_dask)
    except InputError:
        raise
    except ImportError as error:
        raise InputError(f"Cannot open {store}: {error}") from None
    except Exception as error:
        if source is not None:
            raise InputError(f"Cannot open {store} as a cube: {error}") from None
        raise InputError(
            f"Cannot open {store} as a cube: {error}. If it is one, run its job again to mend it."
        ) from None
    require_readable(cube.attrs, store)
    return cube


def _remote(location: str, token: str | None) -> Any:
    """Our own zarr store for `location`, or None where zarr's serves."""
    if location.lower().startswith(("http://", "https://")):
        from sweep._cube.fetching import FetchingStore
        from sweep._cube.web import Site

        return FetchingStore(Site(location, token))
    if location.startswith("s3://"):
        from sweep._cube.bucket import Bucket

        return Bucket(location).zarr_store()
    return None


def read(store: Any, with_dask: bool) -> xr.Dataset:
    cube = xr.open_zarr(store, consolidated=False, zarr_format=3, chunks={} if with_dask else None)
    stored = {usual_name(str(name)): name for name in cube.data_vars}
    return cube[[stored[name] for name in ALL_VARIABLES if name in stored]]
