"""Find the job that a name, a path or a model stands for."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from sweep._errors import InputError, unknown
from sweep._spec import bundled
from sweep._spec.loading import ModelLike, is_model_file
from sweep._spec.plan import Changes, Plan
from sweep._spec.resolving import resolve
from sweep._spec.schema import Job, validate
from sweep._spec.spelling import respelt
from sweep._spec.text.expressions import NUMBER
from sweep._spec.text_file import plain, read_toml


def plan_for(job: ModelLike, changes: Changes) -> Plan:
    """`job` is a job file, a bundled job's name, a job as a dictionary, or just a model."""
    if isinstance(job, Mapping) and "model" in respelt(job, ["model"]):
        return resolve(validate(Job, job, "the job"), changes)
    path = _job_path(os.fspath(job)) if isinstance(job, str | os.PathLike) else None
    if path is None:
        return resolve(Job(model=job), changes)
    table = validate(Job, read_toml(path), str(path))
    numeric = {key: _unquoted(getattr(table, key)) for key in ("params", "initial", "axes")}
    try:
        return resolve(table.model_copy(update=numeric), changes, path.parent)
    except InputError as error:
        if job in bundled.jobs():
            raise
        raise InputError(f"{path}: {error}") from None


def _unquoted(table: dict[str, Any]) -> dict[str, Any]:
    """With the numbers that were typed in quotes as numbers."""

    def one(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(one, value))
        is_number = isinstance(value, str) and re.fullmatch(rf"[-+]?{NUMBER}", plain(value).strip())
        return float(plain(value)) if is_number else value

    return {name: one(value) for name, value in table.items()}


def _job_path(name: str) -> Path | None:
    """The job file that `name` means, or None if it means a model."""
    if name in bundled.jobs():
        return bundled.jobs()[name]
    if name in bundled.models() or is_model_file(name):
        return None
    path = Path(name).expanduser()
    if path.suffix.lower() == ".toml" or os.path.isfile(path):
        return path
    error = unknown("job or model", name, [*bundled.jobs(), *bundled.models()])
    raise InputError(f"{error} Or give the path of a job file or a model file.")


def point_plan(job: ModelLike, changes: Changes) -> Plan:
    """The same without the job's axes or points, for work on a single point."""
    return replace(plan_for(job, changes), axes=(), points=None)
