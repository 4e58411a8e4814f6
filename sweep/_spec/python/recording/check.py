"""Compare a recording with the function that it came from, on plain numbers."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sweep._spec.python.failures import MismatchError
from sweep._spec.python.recording.tape import Program

_POINTS = 32
_RTOL = 1e-6
"""Wide enough for an array of float32. A misreading is far larger."""
_CANCELLATION = 1e-10
"""Of a result's typical size: what rounding may leave where its terms cancel."""


class Example(NamedTuple):
    t: float
    x: list[Any]
    p: list[Any]
    results: np.ndarray


def _points(starts: Sequence[float], defaults: Sequence[float]) -> Iterator[tuple[Any, ...]]:
    """The defaults, and then ever further from them, with some states at zero or below."""
    random = np.random.default_rng(0)
    x, p = np.array(starts), np.array(defaults)
    yield 0.0, list(x), p.tolist()
    for i, width in enumerate(np.linspace(0.2, 3, _POINTS)):
        states = np.where(x == 0, 1.0, x) * 10 ** random.uniform(-width, width, x.shape)
        if i % 4 == 3:
            states *= random.choice([-1.0, 0.0, 1.0], x.shape)
        params = np.where(p == 0, 0.5, p) * 2 ** random.uniform(-width, width, p.shape)
        yield 10 ** random.uniform(-1, width), list(states), (params if i % 2 else p).tolist()


def examples(
    function: Callable[..., list[Any]], starts: Sequence[float], defaults: Sequence[float]
) -> list[Example]:
    """At the points where the function has a value. If it has none, its first error is raised."""
    found, errors = [], []
    for point in _points(starts, defaults):
        try:
            with warnings.catch_warnings(action="ignore"):
                found.append(Example(*point, np.array(function(*point), float)))  # type: ignore[call-arg]
        except Exception as error:
            errors.append(error)
    if not found:
        raise errors[0]
    return found


def compare(program: Program, given: Sequence[Example], subject: str) -> None:
    sizes = np.nan_to_num(np.abs([example.results for example in given]), posinf=0)
    floor = _CANCELLATION * np.median(sizes, axis=0)
    for t, x, p, theirs in given:
        ours = np.array(program(t, x, p, np), float)
        wrong = np.isfinite(theirs) & ~(np.abs(ours - theirs) <= _RTOL * np.abs(theirs) + floor)
        if wrong.any():
            i, state = wrong.argmax(), ", ".join(f"{value:g}" for value in x[:6])
            raise MismatchError(
                f"{subject} gives {theirs[i]:.8g} at t = {t:g} and the state {state}"
                f"{', ...' * (len(x) > 6)}, where the equations read from it give {ours[i]:.8g}. "
                "Make it depend on its arguments alone: no random numbers, no memory of earlier "
                "calls, no arrays of integers for results, and no tests of a value's type."
            )
