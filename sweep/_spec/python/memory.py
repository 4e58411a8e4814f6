"""Refuse a function whose value depends on more than its arguments.

It draws random numbers if a generator that it can reach moves on. It has a memory if it gives two
values at one point, or if a number that it updates, such as a count of its calls, can change its
value. The line at fault is the first after which two such runs differ.
"""

import itertools
import pickle
import random
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from types import FrameType
from typing import Any

import numpy as np

from sweep._spec.python.failures import RANDOM, LineError, watching
from sweep._spec.python.reach import Place, Reach
from sweep._spec.python.truth import Point, Truth

_GENERATORS = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random)
_MANY_CALLS = 10**6
_REMEMBERS = (
    "its value depends on the calls before, which a solver makes in no set order. Make it depend "
    "on its arguments alone, with no memory of earlier calls: use t, or add a state."
)
Trail = list[tuple[tuple[str, int], Any]]
"""Each line that a run went through, with what was seen after it."""


class Memory:
    """What a function can keep, as it is after one call, which may have set things up."""

    def __init__(self, reach: Reach) -> None:
        values = [(place, place.get()) for place in reach.places]
        self._counts = [(place, n) for place, value in values if (n := _count(value)) is not None]
        self._generators = [value for _, value in values if isinstance(value, _GENERATORS)]
        self._states = self._generator_states()
        names = {name.lower() for code in reach.codes for name in code.co_names}
        self._names_randomness = not names.isdisjoint(("random", "default_rng", "urandom", "rvs"))

    def _generator_states(self, *_: Any) -> bytes:
        own = [one for one in self._generators if not isinstance(one, random.SystemRandom)]
        return pickle.dumps((np.random.get_state(), random.getstate(), own))

    def refuse_draws(self, run: Callable[[], Any]) -> None:
        """`run` has just been done, and is done again to find the line."""
        if (before := self._generator_states()) != self._states:
            for line, states in _trail(run, self._generator_states):
                if states != before:
                    raise LineError(RANDOM, *line)

    def refuse_recall(self, truth: Truth) -> None:
        for point, results in reversed(truth.found):
            if _differ(truth.at(point), results):
                cause = RANDOM if self._names_randomness else _REMEMBERS
                first = _values(truth, point)
                for other, _ in truth.found:  # which may leave something else behind
                    truth.at(other)
                    if (second := _values(truth, point)) != first:
                        break
                raise LineError(cause, *_parting(first, second))
        updated = [place for place, old in self._counts if _count(place.get()) not in (old, None)]
        with _moved_on(updated):
            changed = [truth.at(point) for point, _ in truth.found if updated]
        for later, (point, results) in zip(changed, truth.found, strict=False):
            if later is not None and _differ(later, results):
                with _moved_on(updated):
                    second = _values(truth, point)
                raise LineError(_REMEMBERS, *_parting(_values(truth, point), second))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def _count(value: Any) -> str | None:
    """How far a value that can count calls has got."""
    if isinstance(value, list):
        return repr(len(value))
    return repr(value) if _is_number(value) or isinstance(value, itertools.count) else None


def _after_many_calls(value: Any) -> Any:
    if isinstance(value, list):
        return value + value[-1:] * _MANY_CALLS
    return value + _MANY_CALLS if _is_number(value) else itertools.count(_MANY_CALLS)


def _differ(first: np.ndarray | None, second: np.ndarray) -> bool:
    return first is None or not np.allclose(first, second, rtol=1e-12, atol=0, equal_nan=True)


@contextmanager
def _moved_on(places: list[Place]) -> Iterator[None]:
    before = [place.get() for place in places]
    try:
        for place, value in zip(places, before, strict=True):
            place.put(_after_many_calls(value))
        yield
    finally:
        for place, value in zip(places, before, strict=True):
            place.put(value)


def _trail(run: Callable[[], Any], look: Callable[[FrameType, Any], Any]) -> Trail:
    trail: Trail = []
    running: dict[FrameType, int] = {}

    def note(frame: FrameType, event: str, result: Any) -> None:
        if event != "exception" and frame in running:
            trail.append(((frame.f_code.co_filename, running[frame]), look(frame, result)))
        running[frame] = frame.f_lineno

    with watching(note), suppress(Exception):
        run()
    return trail


def _values(truth: Truth, point: Point) -> Trail:
    def look(frame: FrameType, result: Any) -> str:
        own = [frame.f_locals.get(name) for name in frame.f_code.co_varnames]
        shown = [_shown(value) for value in own if not isinstance(value, list)]
        return repr((frame.f_lineno, shown, _shown(result)))

    return _trail(lambda: truth.at(point), look)


def _shown(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_shown, value))
    return np.asarray(value).tolist() if _is_number(value) or hasattr(value, "dtype") else None


def _parting(first: Trail, second: Trail) -> tuple[str, int]:
    lines = (one[0] for one, other in zip(first, second, strict=False) if one != other)
    return next(lines, first[-1][0] if first else ("", 0))
