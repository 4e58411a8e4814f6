"""A job with every name resolved and every value checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._errors import InputError, unknown
from sweep._spec.grid import Axis, check_size
from sweep._spec.loading import load_from
from sweep._spec.model import Model
from sweep._spec.schema import Job, Solver, validate
from sweep._spec.text_model import names_used
from sweep._spec.tracing import uses_time
from sweep._spec.values import numbers

START_PREFIX = "initial_"
Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Changes:
    """What a caller lays over a job."""

    preset: str | None = None
    params: Mapping[str, Any] | None = None
    initial: Mapping[str, Any] | None = None
    axes: Mapping[str, Any] | None = None
    solver: Mapping[str, Any] | None = None
    starts: int | None = None
    points: Any = None


@dataclass(frozen=True)
class Plan:
    model: Model
    preset: str | None
    params: dict[str, float]
    initial: dict[str, float]
    axes: tuple[Axis, ...]
    solver: Solver
    uses_time: bool
    starts: int | None
    """How many starts to try at each point, beside the given one."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def swept(self) -> tuple[int, ...]:
        """The positions of the parameters that are axes."""
        names = {axis.name for axis in self.axes}
        return tuple(i for i, name in enumerate(self.params) if name in names)

    def tile(self, region: Sequence[slice]) -> tuple[Floats, Floats]:
        """The swept parameters and the starts of a block of the grid, a column for each point."""
        parts = [axis.values[part] for axis, part in zip(self.axes, region, strict=True)]
        columns = [mesh.ravel() for mesh in np.meshgrid(*parts, indexing="ij")]
        params, starts = self.at(columns, math.prod(map(len, parts)))
        return params[list(self.swept)], np.ascontiguousarray(starts)

    def sample(self, count: int) -> tuple[Floats, Floats]:
        """All parameters and starts at `count` points, which include each axis's extremes."""
        random = np.random.default_rng(0)
        spread = np.linspace(0, 1, count)
        columns = [
            random.permutation(np.quantile(axis.values, spread, method="nearest"))
            for axis in self.axes
        ]
        return self.at(columns, count)

    def at(self, columns: Sequence[Floats], count: int) -> tuple[Floats, Floats]:
        """All parameters and starts where the axes take the values in `columns`."""
        given = {axis.name: column for axis, column in zip(self.axes, columns, strict=True)}
        params, starts = np.empty((len(self.params), count)), np.empty((len(self.initial), count))
        for row, (name, value) in zip(params, self.params.items(), strict=True):
            row[:] = given.pop(name, value)
        for row, (name, value) in zip(starts, self.initial.items(), strict=True):
            row[:] = given.get(START_PREFIX + name, value)
        return params, starts

    def as_job(self) -> dict[str, Any]:
        """The whole job, in the shape of a job file. A model in Python is None."""
        return {
            "model": self.model._recipe,
            "preset": self.preset,
            "params": self.params,
            "initial": self.initial,
            "axes": {axis.name: axis.spec for axis in self.axes},
            "solver": self.solver.model_dump(),
            **({"starts": self.starts} if self.starts else {}),
        }


def resolve(job: Job, changes: Changes, folder: Path = Path()) -> Plan:
    """`folder` is where the job's relative paths start."""
    for name in ("axes", "solver"):
        if not isinstance(getattr(changes, name), Mapping | None):
            raise InputError(f"{name} must be a dictionary, with names as its keys.")
    # A value given over the job takes the place of the job's axis of that name.
    pinned = {*numbers(changes.params, "parameter")}
    pinned |= {START_PREFIX + name for name in numbers(changes.initial, "state")}
    specs = {**job.axes, **(changes.axes or {})}
    axes = tuple(
        Axis.read(name, spec)
        for name, spec in specs.items()
        if name not in pinned or name in (changes.axes or {})
    )
    check_size(axes)
    model = load_from(folder, _with_defaults(job, changes, axes))

    preset = changes.preset or job.preset
    if preset is not None and preset not in model.presets:
        raise unknown("preset", preset, model.presets, f"of {model.name}")
    params = {**model.params, **(model.presets[preset] if preset else {})}
    initial = dict(model.states)
    for given in (job, changes):
        _refuse_states_as_parameters(given.params or (), model)
        params |= numbers(given.params, "parameter", params)
        initial |= numbers(given.initial, "state", initial)
    solver = validate(Solver, {**job.solver, **(changes.solver or {})}, "the solver settings")
    if changes.starts is not None:
        job = validate(Job, dict(job) | {"starts": changes.starts}, "the job")
    plan = Plan(model, preset, params, initial, axes, solver, uses_time(model), job.starts)
    _check_values(plan)
    return plan


def _with_defaults(job: Job, changes: Changes, axes: Sequence[Axis]) -> Any:
    """A table of equations takes its defaults from the job, or else from what is laid over it."""
    table = job.model
    if not isinstance(table, Mapping) or not isinstance(table.get("equations"), Mapping):
        return table
    firsts = {axis.name: axis.values[0] for axis in axes}
    used, states = names_used(table), table["equations"]
    params = {
        name: value for name, value in (firsts | dict(changes.params or {})).items() if name in used
    }
    starts = {name: firsts[START_PREFIX + name] for name in states if START_PREFIX + name in firsts}
    starts |= dict(changes.initial or {})
    own_params = numbers(table.get("params"), "parameter") | job.params
    own_starts = numbers(table.get("initial"), "state") | job.initial
    missing = {name: value for name, value in params.items() if name not in own_params}
    return {**table, "params": own_params | missing, "initial": starts | own_starts}


def _refuse_states_as_parameters(names: Any, model: Model) -> None:
    for name in names:
        if name in model.states:
            raise InputError(
                f"{name!r} is a state, not a parameter. Set its start under initial, "
                f"or as {START_PREFIX}{name} in an axis or after --set."
            )


def _check_values(plan: Plan) -> None:
    model = plan.model
    spans = {name: (value, value) for name, value in plan.params.items()}
    starts = {START_PREFIX + name: (value, value) for name, value in plan.initial.items()}
    _refuse_states_as_parameters([axis.name for axis in plan.axes], model)
    for axis in plan.axes:
        if axis.name not in spans and axis.name not in starts:
            raise unknown("axis", axis.name, [*spans, *starts])
        table = spans if axis.name in spans else starts
        table[axis.name] = (float(axis.values.min()), float(axis.values.max()))
    for name, allowed in model._ranges.items():
        for value in spans[name]:
            if value not in allowed:
                raise InputError(
                    f"{name} = {value:g} is out of range for {model.name}. Keep it in {allowed}."
                )
    for name in model.populations or ():
        if (value := starts[START_PREFIX + name][0]) < 0:
            raise InputError(f"The population {name} starts at {value:g}. Start it at 0 or above.")
