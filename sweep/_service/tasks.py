"""All that touches a model. These functions run in a worker's process, never in the server's."""

import json
from pathlib import Path
from typing import Any

import xarray as xr

from sweep._api import explain, inferred
from sweep._api.arrival import arrival_of
from sweep._api.cube_picture import picture
from sweep._cube.export import export
from sweep._cube.output import replacing
from sweep._cube.reading import open_cube
from sweep._errors import InputError
from sweep._plot.look import Look
from sweep._plot.style import is_discrete
from sweep._plot.trajectory import jumps_in
from sweep._schedule import prepare
from sweep._schedule.options import Options
from sweep._schedule.runner import execute
from sweep._service import admission, sketch
from sweep._service.lines import lines_of, numbers
from sweep._service.plane import indices, labels_of, shown_dimensions
from sweep._service.settings import Settings
from sweep._spec import bundled
from sweep._spec.job_file import plan_for
from sweep._spec.loading import load_model
from sweep._spec.model import Model, details_of
from sweep._spec.plan import Changes
from sweep._spec.resolving import resolve

_DPI = 200


def check(data: Any, max_points: int) -> tuple[dict[str, Any], str, int]:
    """The job with its defaults filled in, its model's name, and its number of points."""
    plan = resolve(admission.admit(data, max_points), Changes())
    paths = plan.ensemble.paths if plan.ensemble else 0
    admission.require_size(plan.size, plan.starts, max_points, paths)
    if plan.uses_time:
        prepare.roles(plan, prepare.structure_of(plan))
    prepare.require_known_method(plan)
    return plan.as_request(), plan.model.name, plan.size


def run(job: dict[str, Any], store: str, settings: Settings) -> tuple[str, str]:
    """The summary, and the count of each regime as JSON."""
    plan = resolve(admission.admit(job, settings.max_points), Changes())
    how = Options(
        store,
        progress=False,
        client=settings.scheduler,
        cluster=settings.cluster,
        device=settings.device,
    )
    if coarse := sketch.plan_of(plan):
        # Here, so as not to wait in a cluster's queue.
        execute(coarse, Options(sketch.beside(store), overwrite=True, progress=False))
    outcome = execute(plan, how)
    sketch.erase(store)
    return outcome.summary(), json.dumps(outcome.tally.regimes)


def models() -> list[dict[str, Any]]:
    examples: dict[str, Any] = {}
    for name in bundled.jobs():
        plan = plan_for(name, Changes())
        examples.setdefault(plan.model.name, plan.as_job())
    loaded = {name: load_model(name) for name in bundled.models()}
    return [_about(name, each, examples.get(each.name)) for name, each in loaded.items()]


def model(data: Any, max_points: int) -> dict[str, Any]:
    found = resolve(admission.admit(data, max_points), Changes()).model
    return _about(found.name, found, None)


def _about(name: str, model: Model, example: dict[str, Any] | None) -> dict[str, Any]:
    # The form sends every value back, which would hold these still.
    made = details_of(model).assigned
    return {
        "name": name,
        "about": model.about,
        "states": {key: x for key, x in model.states.items() if key not in made},
        "params": {key: x for key, x in model.params.items() if key not in made},
        "presets": {preset: dict(values) for preset, values in model.presets.items()},
        "descriptions": dict(model.descriptions),
        "example": example,
    }


def _point(store: str, index: list[int], model: str | None) -> xr.Dataset:
    cube = open_cube(store)
    return inferred.computed(cube.isel(indices(cube, index)).compute(), model)


def verdict(store: str, index: list[int], model: str | None) -> dict[str, str]:
    point = _point(store, index, model)
    return {"text": explain.describe(point), "labels": labels_of(point)[0]}


def trajectory(store: str, index: list[int], model: str | None) -> dict[str, Any]:
    point = _point(store, index, model)
    if (arrival := arrival_of(point, model)) is None:
        raise InputError(
            "A cube's own Python source is never run. "
            "For trajectories, give its model: sweep view OUT.zarr --model FILE.py"
        )
    return {
        "t": next(iter(arrival.path.coords.values())).values.tolist(),
        "states": {
            name: numbers(state.values, 8) for name, state in arrival.path.data_vars.items()
        },
        "jumps": jumps_in(arrival.path).tolist(),
        "last": arrival.last,
        "arrived": arrival.has_arrived,
        "discrete": is_discrete(point),
    }


def curves(store: str, index: list[int], model: str | None) -> list[dict[str, Any]]:
    """The lines and marks that a picture of this slice would draw."""
    cube = open_cube(store)
    shown = shown_dimensions(cube)
    part = cube.isel({dim: i for dim, i in indices(cube, index).items() if dim not in shown})
    return lines_of(part.sweep.curves(model))


def write(store: str, path: Path) -> None:
    """The picture or the data, by the ending of `path`."""
    cube = open_cube(store)
    if path.suffix == ".png":
        figure = picture(cube, Look(managed=False))
        with replacing(path) as draft:
            figure.savefig(draft, format="png", dpi=_DPI)
    else:
        export(cube, path)
