"""The root file, whose attributes say that a store is a cube."""

from collections.abc import Mapping
from typing import Any

from sweep._cube.schema import FORMAT, LATEST_VERSION
from sweep._errors import InputError

ROOT_FILE = "zarr.json"


def require_readable(attrs: Mapping[Any, Any] | None, store: object) -> None:
    if attrs is None or attrs.get("format") != FORMAT:
        raise InputError(f"There is no cube at {store}. Check the path.")
    if attrs["format_version"] > LATEST_VERSION:
        raise InputError(
            f"{store} has format version {attrs['format_version']}, and this release reads "
            f"up to {LATEST_VERSION}. Upgrade odesweep."
        )
