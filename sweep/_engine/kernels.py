"""The compiled kernels of one job on one device, called with any number of points.

Each kernel has a fixed capacity and lane count. So the size of a tile never causes compiling,
and a point meets the same machine code whatever its neighbours are.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from sweep._engine import compiling, cycle, records, sink, survey
from sweep._engine.compiling import Effort
from sweep._engine.flight import Style
from sweep._engine.follow import Follow, Sighting
from sweep._engine.packing import Packed, pack_part
from sweep._engine.pool import drain, in_batches
from sweep._engine.records import Track
from sweep._engine.shot import Shot
from sweep._engine.system import Shared, System
from sweep._engine.thresholds import Settings
from sweep._engine.welding import welded


class Mode(NamedTuple):
    """The kind of machinery that a point needs."""

    forced: bool = False
    stiff: bool = False
    long: bool = False
    straggling: bool = False
    sheared: bool = False


class Shape(NamedTuple):
    lanes: int
    capacity: int


class Shapes(NamedTuple):
    """Later passes see few points, and a narrow pool takes less time over its slowest one."""

    first_pass: Shape
    shooting: Shape
    long_run: Shape
    narrow: Shape


_CPU = Shapes(Shape(256, 8192), Shape(128, 2048), Shape(128, 4096), Shape(32, 1024))
_WELDED = Shapes(Shape(64, 4160), Shape(32, 1056), Shape(64, 1088), Shape(16, 272))
"""These capacities are no powers of two, whose rows would compete for the same cache lines."""
_GPU = Shapes(Shape(32768, 131072), Shape(32768, 32768), *[Shape(8192, 32768)] * 2)
_LONE, _HASTY = Shapes(*[Shape(1, 1)] * 4), Shapes(*[Shape(16, 1024)] * 4)
_WIDE_STATES = 6
"""From here on a pool is narrowed, to keep its Jacobians in the cache."""


@dataclass(frozen=True)
class Kernels:
    system: System
    params: np.ndarray
    settings: Settings
    device: Any
    lone: bool
    """Whether the job is one trajectory, whose time goes on compiling and not on stepping."""

    @property
    def _shapes(self) -> Shapes:
        if self._unoptimised:
            return _LONE if self.lone else _HASTY
        chosen = _WELDED if self._welds else _CPU if self.device.platform == "cpu" else _GPU
        if self.system.size < _WIDE_STATES:
            return chosen
        return Shapes(*(Shape(max(16, shape.lanes // 4), shape.capacity // 4) for shape in chosen))

    @property
    def _welds(self) -> bool:
        """Stock solvers and wide systems bring operations that welding does not know."""
        plain = self.system.weldable and self.settings.method == "auto"
        small = self.system.size < _WIDE_STATES
        return plain and small and self.device.platform == "cpu"

    @property
    def _unoptimised(self) -> bool:
        """The variable is for tests, in whose processes many models meet a few points each."""
        return self.lone or "SWEEP_TEST_HASTY" in os.environ

    def survey(self, starts: survey.Start) -> survey.Survey:
        return self._batched("survey", survey.survey, starts, self._shapes.first_pass, Effort.LIGHT)

    def settle(self, approaches: sink.Approach) -> sink.Equilibrium:
        return self._batched(
            "settle", sink.settle, approaches, self._shapes.first_pass, Effort.LIGHT
        )

    def follow(self, mode: Mode, tracks: Track) -> Sighting:
        method = self._method(mode)
        shape = self._shapes.long_run if mode.long else self._shapes.first_pass
        shape = self._shapes.narrow if mode.stiff or mode.straggling else shape

        def kernel(shared: Shared, points: Packed, count: Array) -> Packed:
            task = Follow(self.system, shared, method, mode.forced)
            return drain(task, points, count, shape.lanes, self._welds)

        return self._call(f"follow {method} {mode.forced}", kernel, tracks, shape, Effort.FULL)

    def shoot(self, mode: Mode, shots: Shot) -> cycle.Report:
        method = self._method(mode)
        apart = mode.sheared or _is_implicit(method)
        style = Style(method, mode.forced, apart, two_loops=not (apart or self._unoptimised))
        shape = self._shapes.narrow if style.apart else self._shapes.shooting
        name = f"shoot {method} {mode.forced}" + " apart" * mode.sheared
        effort = Effort.LIGHT if mode.sheared else Effort.FULL  # few points shear
        return self._batched(name, partial(cycle.shoot, style=style), shots, shape, effort)

    def _method(self, mode: Mode) -> str:
        if self.settings.method != "auto":
            return self.settings.method
        return "implicit" if mode.stiff else "explicit"

    def _batched(
        self, name: str, function: Callable[..., Any], points: Any, shape: Shape, effort: Effort
    ) -> Any:
        def kernel(shared: Shared, points: Packed, count: Array) -> Packed:
            return in_batches(partial(function, self.system, shared), points, count, shape.lanes)

        whole = partial(welded, kernel) if self._welds else kernel
        return self._call(name, whole, points, shape, effort)

    def _call(
        self, name: str, kernel: Callable[..., Any], points: Any, shape: Shape, effort: Effort
    ) -> Any:
        shared = Shared(self.params, np.float64(self.settings.rtol))
        effort = Effort.LEAST if self._unoptimised else effort
        total, rows = records.count(points), None
        label = f"{name} {shape} {self.system!r}"
        for first in range(0, total, shape.capacity):
            count = min(shape.capacity, total - first)
            part = pack_part(points, slice(first, first + count), shape.capacity, shape.lanes)
            args = (shared, part, np.int32(count))
            with compiling.numerics():
                result = compiling.executable(label, kernel, args, self.device, effort)(*args)
            rows = np.empty((len(result.rows), total)) if rows is None else rows
            rows[:, first : first + count] = np.asarray(result.rows)[:, :count]
        return replace(result, rows=rows).unpack()


def _is_implicit(method: str) -> bool:
    if method in ("explicit", "implicit"):
        return method == "implicit"
    from sweep._engine.solvers import is_implicit

    return is_implicit(method)
