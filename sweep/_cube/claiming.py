"""Start a cube, or join the one that is there if it is of the same job."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sweep._cube import metadata, rereading
from sweep._cube.metadata import Layout
from sweep._cube.root import ROOT_FILE
from sweep._cube.schema import FORMAT, LATEST_VERSION, PLAIN_VERSION
from sweep._cube.storage import Place
from sweep._cube.store import Cube
from sweep._errors import InputError

_COMPRESSION = 0.8
"""Floating-point results hardly compress."""
_MOST_DIFFERENCES = 5


def attrs_at(place: Place) -> dict[str, Any] | None:
    """The attributes of the cube at `place`, or None if there is no cube."""
    try:
        attrs = json.loads(place.get(ROOT_FILE) or b"")["attributes"]
        return attrs if attrs["format"] == FORMAT else None
    except (ValueError, KeyError, TypeError):
        return None


def occupant(place: Place) -> dict[str, Any] | None:
    """As `attrs_at`, but refuses a place that holds something else."""
    # Listed before the root is read, since another process may create the cube in between.
    occupied, found = bool(place.names("")), attrs_at(place)
    if occupied and found is None:
        raise InputError(
            f"{place} exists and is not a cube, so it is left alone. Choose another path."
        )
    return found


def claim(place: Place, layout: Layout, overwrite: bool) -> Cube:
    found = occupant(place)
    if found is None or overwrite:
        require_room(place, layout, math.prod(layout.tiling.shape))
        files = metadata.files_of(layout)
        if found is not None:
            place.clear()
        place.create(files)
        found = attrs_at(place)
    if found is None:
        raise OSError(f"The cube at {place} vanished as it was made. Run the command again.")
    if differences := list(_differences(rereading.as_read_now(found, layout), layout.attrs)):
        more = len(differences) - _MOST_DIFFERENCES
        listed = "; ".join(differences[:_MOST_DIFFERENCES]) + f"; and {more} more" * (more > 0)
        advice = "".join(f"{sentence} " for sentence in rereading.advice(found, layout.attrs))
        raise InputError(
            f"{place} holds the results of a different job: {listed}. {advice}"
            "Choose another path, or replace it with --overwrite (overwrite=True in Python)."
        )
    tiling = metadata.tiling_of(found)
    # This completes a cube whose creator was killed, and mends damaged coordinates.
    if unsound := metadata.unsound_files(place, found):
        files = metadata.files_of(layout._replace(tiling=tiling))
        sums = json.loads(files[ROOT_FILE])["attributes"]["checksums"]
        if sums != found["checksums"]:  # another version of zarr words its files differently
            root = json.loads(files[ROOT_FILE]) | {"attributes": found | {"checksums": sums}}
            files[ROOT_FILE], unsound = json.dumps(root).encode(), [*json.loads(sums), ROOT_FILE]
        place.put({key: files[key] for key in unsound})
    return Cube(place, tiling, tuple(layout.variables))


def bytes_per_point(layout: Layout) -> int:
    lengths = {coordinate.dimension: len(coordinate.values) for coordinate in layout.coordinates}
    return sum(
        variable.stored.itemsize * math.prod(lengths[name] for name in variable.extra)
        for variable in layout.variables.values()
    )


def require_room(place: Place, layout: Layout, points: int) -> None:
    needed, free = _COMPRESSION * bytes_per_point(layout) * points, place.free_bytes()
    if needed > free:
        raise InputError(
            f"The cube needs about {needed / 1e6:,.0f} MB more, and {place} has "
            f"{free / 1e6:,.0f} MB free. Make room, choose another disk, or shorten an axis."
        )


def _differences(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    if old.get("format_version") not in (PLAIN_VERSION, LATEST_VERSION):
        yield f"its format version is {old.get('format_version')}, not {new['format_version']}"
        return
    if old["model"] != new["model"]:
        yield f"its model is {old['model']}, not {new['model']}"
        return
    was, now = json.loads(old["job"]), json.loads(new["job"])
    # A bundled model's wording may change between releases. The check below covers its meaning.
    if old["model_source"] != new["model_source"] and not isinstance(now["model"], str):
        yield "the model's source has changed"
        return
    changes = [
        change
        for table in sorted((was.keys() | now.keys()) - {"model", "preset"})
        for change in _changes(table, was.get(table), now.get(table))
    ]
    yield from changes
    if old.get("outputs") != new.get("outputs"):
        yield f"its outputs are {old.get('outputs', 'none')}, not {new.get('outputs', 'none')}"
    if old["populations"] != new["populations"]:
        yield f"its populations are {old['populations']}, not {new['populations']}"
    before, after = (np.array(json.loads(attrs["model_check"]), float) for attrs in (old, new))
    if not changes and not np.allclose(before, after, rtol=1e-9, atol=0, equal_nan=True):
        yield "the model gives other values, so something that its source uses has changed"
    elif not changes and _computes_otherwise(old, new):
        yield "the model computes something else, so something that its source uses has changed"


def _computes_otherwise(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Another release of JAX, or of a bundled model, may write the same function another way."""
    was, now = (json.loads(attrs["versions"]) for attrs in (old, new))
    comparable = "computation" in old and all(
        was[name] == now[name] for name in ("jax", "odesweep")
    )
    return comparable and old["computation"] != new["computation"]


def _changes(name: str, was: Any, now: Any) -> Iterator[str]:
    if isinstance(was, dict) and isinstance(now, dict):
        for key in was | now:
            yield from _changes(f"{name}.{key}", was.get(key), now.get(key))
        if name in ("axes", "initial") and was.keys() == now.keys() and list(was) != list(now):
            yield f"its {name} are in the order {', '.join(was)}"
    elif was != now:
        yield f"{name} is {_brief(was)} there and {_brief(now)} here"


def _brief(value: Any) -> str:
    if isinstance(value, list) and len(value) > 4:
        return f"{len(value)} values from {value[0]} to {value[-1]}"
    return "absent" if value is None else json.dumps(value, ensure_ascii=False)
