"""Words that tell one job from another: in the list of jobs, and in the name of a download."""

import re
from collections.abc import Mapping
from typing import Any

_MOST_AXES, _LONGEST_STEM = 4, 100


def region_of(job: Mapping[str, Any]) -> str:
    """What the job sweeps, such as `k 0 to 12, A0 0.01 to 0.99`."""
    if job.get("points"):
        return "listed points"
    parts = []
    for name, spec in (job.get("axes") or {}).items():
        values = [spec["start"], spec["stop"]] if isinstance(spec, Mapping) else spec
        parts.append(f"{name} {_span(min(values), max(values))}")
    return ", ".join(parts[:_MOST_AXES] + ["..."] * (len(parts) > _MOST_AXES))


def _span(low: float, high: float) -> str:
    """With digits enough that a zoom of a zoom reads differently."""
    if low == high:
        return f"= {low:.6g}"
    for digits in range(3, 18):
        ends = [float(f"{end:.{digits}g}") for end in (low, high)]
        if max(abs(ends[0] - low), abs(ends[1] - high)) <= (high - low) / 200:
            break
    return " to ".join(repr(end).removesuffix(".0") for end in ends)


def file_name(model: str, region: str, id: str, ending: str) -> str:
    """Only of characters that any file system, shell and header takes as they are."""
    stem = re.sub(r"[^A-Za-z0-9.-]+", "_", f"{model} {region}").strip("_.-")
    return f"{stem[:_LONGEST_STEM] or 'sweep'}_{id}.{ending}"
