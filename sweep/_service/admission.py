"""What a request may ask for. These checks read no file and trace no equation."""

import json
import math
from collections.abc import Mapping
from typing import Any

from sweep._errors import InputError, unknown
from sweep._spec import bundled
from sweep._spec.ensemble import Ensemble
from sweep._spec.sbml.table import SbmlText
from sweep._spec.schema import Equations, Job, OdeText, Range, Solver, validate
from sweep._spec.spelling import meant, respelt

_KEYS = (
    "model",
    "preset",
    "params",
    "initial",
    "axes",
    "points",
    "solver",
    "starts",
    "measure",
    "refine",
    "ensemble",
)
"""Listed here, so that a key which job files gain later is refused until it is known to be safe."""
_MOST_DEPTH = 8


def schema() -> dict[str, Any]:
    """A job's JSON schema, for the OpenAPI document."""
    number = {"type": "number"}
    tables = [table.model_json_schema() for table in (Equations, OdeText, SbmlText)]
    axis = {"anyOf": [Range.model_json_schema(), {"type": "array", "items": number}]}
    document = Job.model_json_schema()
    document["properties"] |= {
        "model": {"anyOf": [{"enum": list(bundled.models())}, *tables]},
        "axes": {"type": "object", "additionalProperties": axis},
        "params": {"type": "object", "additionalProperties": number},
        "initial": {"type": "object", "additionalProperties": number},
        "solver": Solver.model_json_schema(),
        "ensemble": Ensemble.model_json_schema(),
    }
    return document


def parse(body: bytes) -> Any:
    try:
        data = json.loads(body, object_pairs_hook=_without_repeats)
        # NaN and half of a surrogate pair can be read, but could never be sent back.
        json.dumps(data, allow_nan=False, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        raise InputError(f"Cannot read the job as JSON: {error}.") from None
    level = [data]
    for _ in range(_MOST_DEPTH):
        tables = (it.values() if isinstance(it, dict) else it for it in level)
        level = [
            item for it in tables if not isinstance(it, str | int | float | None) for item in it
        ]
    if level:
        raise InputError("The JSON is nested deeper than any job. Send a job file's tables.")
    return data


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(table := dict(pairs)) < len(pairs):
        raise ValueError("a key is given twice")
    return table


def admit(data: Any, max_points: int) -> Job:
    job = validate(Job, data, "the job")
    for key in job.model_fields_set - set(_KEYS):
        raise unknown("key", key, _KEYS, "for a server")
    if not isinstance(job.model, Mapping):
        name = meant(job.model, bundled.models())
        if not isinstance(name, str) or name not in bundled.models():
            raise InputError(
                f"{unknown('model', str(name)[:80], bundled.models())} "
                "Or send equations: a server reads no files and runs no Python code."
            )
    if not isinstance(job.points, Mapping | None):
        raise InputError("A server reads no files. Send points as a table of columns or a sample.")
    # Before any axis is built, since sixteen long ones would take gigabytes.
    lengths = [_length(name, spec) for name, spec in job.axes.items()]
    sampled = respelt(job.points or {}, ["num"]).get("num")
    lengths += [sampled] if isinstance(sampled, int) else []
    require_size(math.prod(max(length, 1) for length in lengths), job.starts, max_points)
    return job


def _length(name: str, spec: Any) -> int:
    if isinstance(spec, Mapping):
        return validate(Range, spec, f"the axis {name}").num
    return len(spec) if isinstance(spec, list) else 1


def require_size(points: int, starts: int | None, max_points: int, paths: int = 0) -> None:
    if (cost := points * (max(paths, 1) + (starts or 0))) > max_points:
        counted = " and ".join(["start"] * bool(starts) + ["path"] * bool(paths))
        or_paths = ", or take fewer paths" * bool(paths)
        count = f"{cost:,}" if cost < 10**18 else "over 10^18"
        raise InputError(
            f"The job has {count} points{f', counting each {counted}' * bool(counted)}, and this "
            f"server takes at most {max_points:,}. Shorten an axis{or_paths}."
        )
