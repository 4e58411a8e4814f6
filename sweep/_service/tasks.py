"""All that touches a model. These functions run in a worker's process, never in the server's."""

import json
import math
from pathlib import Path
from typing import Any

import xarray as xr

from sweep._api import explain
from sweep._api.cube_picture import picture
from sweep._cube.export import export
from sweep._cube.output import replacing
from sweep._cube.reading import open_cube
from sweep._errors import InputError
from sweep._plot.look import Look
from sweep._schedule import prepare
from sweep._schedule.options import Options
from sweep._schedule.runner import execute
from sweep._service import admission
from sweep._service.plane import indices
from sweep._service.settings import Settings
from sweep._spec import bundled
from sweep._spec.job_file import plan_for
from sweep._spec.loading import load_model
from sweep._spec.plan import Changes, resolve

_DPI = 200


def check(data: Any, max_points: int) -> tuple[dict[str, Any], str, int]:
    """The job with its defaults filled in, its model's name, and its number of points."""
    plan = resolve(admission.admit(data, max_points), Changes())
    admission.require_size(plan.size, plan.starts, max_points)
    if plan.uses_time:
        prepare.roles(plan, prepare.job_of(plan))
    prepare.require_known_method(plan)
    return plan.as_request(), plan.model.name, plan.size


def run(job: dict[str, Any], store: str, settings: Settings) -> tuple[str, str]:
    """The summary, and the count of each regime as JSON."""
    plan = resolve(admission.admit(job, settings.max_points), Changes())
    how = Options(store, progress=False, client=settings.scheduler, cluster=settings.cluster)
    outcome = execute(plan, how)
    return outcome.summary(), json.dumps(outcome.tally.regimes)


def models() -> list[dict[str, Any]]:
    examples: dict[str, Any] = {}
    for name in bundled.jobs():
        plan = plan_for(name, Changes())
        examples.setdefault(plan.model.name, plan.as_job())
    return [
        {
            "name": name,
            "about": model.about,
            "states": dict(model.states),
            "params": dict(model.params),
            "presets": {preset: dict(values) for preset, values in model.presets.items()},
            "descriptions": dict(model.descriptions),
            "example": examples.get(model.name),
        }
        for name in bundled.models()
        for model in [load_model(name)]
    ]


def _point(store: str, index: list[int]) -> xr.Dataset:
    cube = open_cube(store)
    return cube.isel(indices(cube, index)).compute()


def verdict(store: str, index: list[int]) -> dict[str, str]:
    return {"text": explain.describe(_point(store, index))}


def trajectory(store: str, index: list[int], model: str | None) -> dict[str, Any]:
    path = explain.trajectory_of(_point(store, index), model)
    if path is None:
        raise InputError(
            "A cube's own Python source is never run. "
            "For trajectories, give its model: sweep view OUT.zarr --model FILE.py"
        )
    return {
        "t": next(iter(path.coords.values())).values.tolist(),
        "states": {
            name: [value if math.isfinite(value) else None for value in state.values.tolist()]
            for name, state in path.data_vars.items()
        },
    }


def write(store: str, path: Path) -> None:
    """The picture or the data, by the ending of `path`."""
    cube = open_cube(store)
    if path.suffix == ".png":
        figure = picture(cube, Look(managed=False))
        with replacing(path) as draft:
            figure.savefig(draft, format="png", dpi=_DPI)
    else:
        export(cube, path)
