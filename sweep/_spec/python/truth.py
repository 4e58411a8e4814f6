"""What a user's function gives on plain numbers. Whatever is read from it must give the same."""

import itertools
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import numpy as np

from sweep._spec.python.failures import MismatchError

POINTS, POINTS_FOR_SUMS = 35, 500
"""How many a comparison takes. Two conditions that are added may seldom hold at once."""
_NUDGE, _AMPLIFIED = 1e-14, 0.01
"""A gap is rounding's doing if this change in the inputs moves the result by that share of it."""
_WIDTHS = np.linspace(0.2, 3, 32)
"""How many decades each state may be from its start."""


class Tolerance(NamedTuple):
    relative: float
    cancellation: float
    """Of a result's typical size: what rounding may leave where its terms cancel."""


FINE, COARSE = Tolerance(1e-6, 1e-10), Tolerance(1e-4, 1e-6)
"""The second allows for a function that computes in float32. A misreading is far larger."""


class Point(NamedTuple):
    t: float
    x: list[Any]
    p: list[float]


class Example(NamedTuple):
    point: Point
    results: np.ndarray


@contextmanager
def plain_numbers() -> Iterator[None]:
    """JAX computes at once and in float64, and nothing complains of a NaN."""
    with (
        jax.ensure_compile_time_eval(),
        jax.enable_x64(True),
        jax.debug_nans(False),
        np.errstate(all="ignore"),
        warnings.catch_warnings(action="ignore"),
    ):
        yield


def _points(starts: Sequence[float], defaults: Sequence[float]) -> Iterator[Point]:
    """The defaults, and then ever further from them, with some states at zero or below."""
    random = np.random.default_rng(0)
    x, p = np.array(starts), np.array(defaults)
    yield Point(0.0, list(x), p.tolist())
    while True:
        for i, width in enumerate(_WIDTHS):
            states = np.where(x == 0, 1.0, x) * 10 ** random.uniform(-width, width, x.shape)
            if i % 4 == 3:
                states *= random.choice([-1.0, 0.0, 1.0], x.shape)
            params = np.where(p == 0, 0.5, p) * 2 ** random.uniform(-width, width, p.shape)
            t = float(10 ** random.uniform(-1, width))
            yield Point(t, list(states), (params if i % 2 else p).tolist())
        yield Point(1.0, list(np.zeros_like(x)), p.tolist())
        yield Point(1.0, list(np.where(x == 0, -1.0, -x)), p.tolist())


class Truth:
    def __init__(
        self, function: Callable[..., list[Any]], starts: Sequence[float], defaults: Sequence[float]
    ) -> None:
        """If the function has a value at none of the points, its first error is raised."""
        self._function, self._points = function, _points(starts, defaults)
        self.found: list[Example] = []
        self._errors: list[Exception] = []
        while not self.found and len(self._errors) < POINTS:
            self._try_another()
        if not self.found:
            raise self._errors[0]

    def _try_another(self) -> None:
        try:
            point = next(self._points)
            self.found.append(Example(point, np.array(self._function(*point), float)))
        except Exception as error:
            self._errors.append(error)

    def at(self, point: Point) -> np.ndarray | None:
        try:
            return np.array(self._function(*point), float)
        except Exception:
            return None

    def examples(self, count: int = POINTS) -> list[Example]:
        """At those of the first `count` points where the function has a value."""
        while len(self.found) + len(self._errors) < count:
            self._try_another()
        return self.found[:count]

    def disagreement(
        self, example: Example, results: Sequence[Any], tolerance: Tolerance = FINE
    ) -> MismatchError | None:
        (t, x, p), theirs = example
        gap, allowed = (
            np.abs(np.array(results, float) - theirs),
            tolerance.relative * np.abs(theirs),
        )
        if not (wrong := np.isfinite(theirs) & ~(gap <= allowed)).any():
            return None
        sizes = np.nan_to_num(np.abs([one.results for one in self.found]), posinf=0)
        wrong &= ~(gap <= allowed + tolerance.cancellation * np.median(sizes, axis=0))
        for factor in (1 - _NUDGE, 1 + _NUDGE):
            scaled = (value * factor**i for value, i in zip(x, itertools.cycle((1, 2, 3))))
            if (nudged := self.at(Point(t, list(scaled), p))) is not None:
                wrong &= ~(np.abs(nudged - theirs) > _AMPLIFIED * gap)
        if not wrong.any():
            return None
        i, state = int(wrong.argmax()), ", ".join(f"{value:g}" for value in x[:6])
        return MismatchError(
            f"it gives {theirs[i]:.8g} at t = {t:g} and the state {state}{', ...' * (len(x) > 6)}, "
            f"where the equations read from it give {float(results[i]):.8g}. Hold results in "
            "arrays of floats, and leave out any test of a value's type."
        )
