"""Open a cube as a dataset."""

import os
from pathlib import Path
from typing import Any

import xarray as xr

from sweep._cube.schema import FORMAT, FORMAT_VERSION, VARIABLES
from sweep._errors import InputError


def open_cube(store: str | os.PathLike[str]) -> xr.Dataset:
    """Open the cube at a path or URL. Nothing is read until it is used, and no code is run."""
    location = os.fspath(store)
    if "://" not in location:
        location = str(Path(location).expanduser().absolute())
        if not os.path.exists(location):
            raise InputError(f"There is no cube at {store}. Check the path.")
    try:
        cube = read(location, lazy=True)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"Cannot open {store} as a cube: {error}") from None
    if cube.attrs.get("format") != FORMAT:
        raise InputError(f"{store} is a zarr store but not a cube. Open it with xarray.")
    if cube.attrs["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{store} has format version {cube.attrs['format_version']}, and this release reads "
            f"up to {FORMAT_VERSION}. Upgrade odesweep."
        )
    return cube


def read(store: Any, lazy: bool) -> xr.Dataset:
    cube = xr.open_zarr(store, consolidated=False, zarr_format=3, chunks={} if lazy else None)
    cube = cube[[name for name in VARIABLES if name in cube]]
    return cube if lazy else cube.load()
