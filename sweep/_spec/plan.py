"""A job with every name resolved and every value checked."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep._errors import InputError
from sweep._spec.assignments import Assignments, follow, moved_by
from sweep._spec.ensemble import Ensemble
from sweep._spec.grid import START_PREFIX, Axis
from sweep._spec.model import Model
from sweep._spec.schema import Solver
from sweep._spec.tables.points import Points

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
    measure: Any = None
    refine: bool | None = None
    ensemble: Any = None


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
    assignments: Assignments = field(default_factory=dict)
    """Those of the model that the job does not overrule."""
    notes: tuple[str, ...] = ()
    """What the user should know about how their files were read, a line each."""
    points: Points | None = None
    """With these there is no grid: each of `axes` has a value for every point."""
    measures: tuple[str, ...] = ()
    refine: bool = False
    ensemble: Ensemble | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        if self.points is not None:
            return (len(self.points),)
        return tuple(len(axis.values) for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def varied(self) -> set[str]:
        """The parameters that are axes, and the states whose starts are."""
        names = (axis.name for axis in self.axes)
        return {name if name in self.params else name.removeprefix(START_PREFIX) for name in names}

    @property
    def changed(self) -> set[str]:
        """The parameters and states that the job gives other values than the model's."""
        defaults = {**self.model.params, **self.model.states}
        values = self.params | self.initial
        return {name for name in values if values[name] != defaults[name]} - {*self.assignments}

    @property
    def swept(self) -> tuple[int, ...]:
        """The positions of the parameters that are axes, or that follow one."""
        names = {*self.varied, *moved_by(self.varied, self.assignments)}
        return tuple(i for i, name in enumerate(self.params) if name in names)

    def inputs(self, indices: Sequence[NDArray[np.intp]]) -> tuple[Floats, Floats]:
        """The swept parameters and the starts at these places of `shape`, a column for each."""
        places = list(indices) * (1 if self.points is None else len(self.axes))
        columns = [axis.values[place] for axis, place in zip(self.axes, places, strict=True)]
        params, starts = self.at(columns, len(indices[0]) if indices else 1)
        return params[list(self.swept)], starts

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
        rows = dict(zip([*self.params, *self.initial], [*params, *starts], strict=True))
        follow(moved_by(self.varied, self.assignments), rows)
        return params, starts

    def require_independent(self, names: Sequence[str]) -> None:
        """Continuation moves its own parameters alone, so no other may follow them."""
        for name in moved_by(names, self.assignments):
            if name in self.params:
                raise InputError(
                    f"{name} follows {' or '.join(names)} by way of a start, which continuation "
                    f"cannot do. Set {name} to hold it still, or use sweep.run."
                )

    def as_job(self) -> dict[str, Any]:
        """The whole job, in the shape of a job file. A model in Python is None.

        What follows the job's values is left out, since to give it would hold it still.
        """
        moved = moved_by(self.changed | self.varied, self.assignments)
        return {
            "model": self.model._recipe,
            "preset": self.preset,
            "params": {name: x for name, x in self.params.items() if name not in moved},
            "initial": {name: x for name, x in self.initial.items() if name not in moved},
            "axes": {} if self.points else {axis.name: axis.spec for axis in self.axes},
            **({"points": self.points.spec} if self.points else {}),
            "solver": self.solver.model_dump(exclude_none=True),
            **({"starts": self.starts} if self.starts else {}),
            **({"measure": list(self.measures)} if self.measures else {}),
            **({"refine": True} if self.refine else {}),
            **({"ensemble": self.ensemble.model_dump(exclude_none=True)} if self.ensemble else {}),
        }

    def as_request(self) -> dict[str, Any]:
        """The job with its points in full, so that it can be run where their file is not."""
        return self.as_job() | ({"points": self.points.request} if self.points else {})
