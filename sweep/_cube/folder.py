"""Cubes in local folders: what may be replaced, and how a new one appears."""

import json
import shutil
import uuid
from pathlib import Path

from zarr.storage import LocalStore

from sweep._cube import store
from sweep._cube.schema import FORMAT
from sweep._errors import InputError


def is_cube(path: Path) -> bool:
    try:
        return json.loads((path / "zarr.json").read_bytes())["attributes"]["format"] == FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        return False


def create(path: Path, layout: store.Layout, overwrite: bool) -> LocalStore:
    is_empty = path.is_dir() and not any(path.iterdir())
    if path.exists() and not is_empty and not is_cube(path):
        raise InputError(
            f"{path} exists and is not a cube, so it is left alone. Choose another path."
        )
    if is_cube(path) and not overwrite:
        raise InputError(f"{path} already holds results. Choose another path, or overwrite it.")
    path = path.resolve()
    # Built aside and renamed, so that nobody ever sees half a cube.
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        store.create(LocalStore(draft), layout)
        if path.exists():
            shutil.rmtree(path)
        draft.rename(path)
    except OSError as error:
        raise InputError(f"Cannot create {path}: {error.strerror}. Choose another path.") from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return LocalStore(path)
