"""Cubes that were begun by a release which read the same files otherwise."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from sweep._cube.metadata import Layout
from sweep._cube.schema import job_of
from sweep._spec.grid import START_PREFIX


def as_read_now(attrs: Mapping[str, Any], layout: Layout) -> Mapping[str, Any]:
    """With today's digest of its table, if only labels read otherwise. No result rests on them."""
    job = json.loads(attrs.get("job", "{}"))
    if job.get("points", {}).get("digest") not in layout.earlier_digests:
        return attrs
    job["points"]["digest"] = job_of(layout.attrs)["points"]["digest"]
    return {**attrs, "job": json.dumps(job)}


def advice(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    """Sentences for a user whose job differs from its cube's, though they have changed nothing."""
    if any(old.get(key) != new[key] for key in ("format_version", "model", "model_source")):
        return
    was, now = job_of(old), job_of(new)
    release = json.loads(old["versions"])["odesweep"]
    before, after = was.get("points", {}), now.get("points", {})
    headers = [name for name in before.get("labels", ()) if name not in after.get("labels", ())]
    names = [name for name in after.get("swept", ()) if name not in before.get("swept", ())]
    if headers and names:
        yield (
            f"The column {', '.join(headers)} was only a label when this cube was begun, so the "
            f"finished points do not use its values. Now the table sets {', '.join(names)}. If it "
            "is as it was, release 0.1 did not know that header, and can finish the cube as begun."
        )
    elif release.startswith("0.1.") and before != after:
        yield f"If the table is as it was, finish the cube with release {release}, which began it."
    if isinstance(now["model"], dict) and "[" in now["model"].get("ode", "") and was == now:
        yield (
            "Array indices such as [2*j] were once read as arithmetic, and are now read as XPPAUT "
            "reads them. If the file has one, the finished points are of other equations."
        )
    held = [
        f"{prefix}{name}={value!r}"
        for prefix, table in (("", "params"), (START_PREFIX, "initial"))
        for name, value in was[table].items()
        if name not in now[table]
    ]
    if held and isinstance(now["model"], dict) and "sbml" in now["model"]:
        yield (
            "Initial assignments now follow what they are made from, and in this cube they do not. "
            f"To finish it as it was begun, add {' '.join(f'--set {each}' for each in held)}."
        )
