"""Turn a user's function into one that JAX can trace: as it stands, or by a recording.

Either stands only if it gives the function's own values on plain numbers. A cube knows its model by
the operations, and the two ways may write them differently, so the order of the attempts must stay.
"""

import dis
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from types import FrameType, ModuleType
from typing import Any, NamedTuple

import jax
import numpy as np

from sweep._backend import jaxprs
from sweep._spec.python import failures
from sweep._spec.python.reading import Flat, Reading, Variables, as_arrays
from sweep._spec.python.replay import replay
from sweep._spec.python.truth import COARSE, POINTS, POINTS_FOR_SUMS, Truth, plain_numbers

_LOOPS = {"while", "scan", "cond"}
_DOUBTFUL = ("dynamic_slice", "dynamic_update_slice", "gather", "scatter", "or")
"""These may stand for an index past the end, or for a sum of conditions."""
_FEW_POINTS, _MANY_OPERATIONS = 4, 2000
"""Few points are compared if JAX would compile a loop at each, or the trace is this long."""


class Converted(NamedTuple):
    flat: Flat
    jaxpr: Any
    notes: Sequence[failures.LineError] = ()
    """What the user should be warned of."""


Way = Callable[["Conversion", Reading], Converted]


def traced(flat: Flat, variables: Variables) -> Converted:
    scalar = jax.ShapeDtypeStruct((), np.float64)
    x, p = [scalar] * len(variables.starts), [scalar] * len(variables.defaults)
    return Converted(flat, jaxprs.trace(lambda *args: as_arrays(flat(*args)), scalar, x, p)[0])


@dataclass(frozen=True)
class Conversion:
    function: Callable[..., Any]
    truth: Truth
    catches: bool
    """Whether the function, or one that it calls, has an `except`."""

    def first(self, ways: Sequence[Way], readings: Sequence[Reading]) -> Converted:
        errors: dict[Way, Exception] = {}
        for way in ways:
            for reading in readings:
                try:
                    with _nothing_swallowed() if self.catches else nullcontext():
                        return way(self, reading)
                except failures.LineError:
                    raise
                except Exception as error:
                    errors.setdefault(way, error)
        # On one line, JAX's complaint about an `if` is no cause, since a recording follows that.
        ranked = sorted(ways, key=lambda way: way is not Conversion.recorded)
        raise max((errors[way] for way in ranked), key=failures.progress)

    def as_it_stands(self, reading: Reading) -> Converted:
        found = traced(partial(reading.in_jax, self.function), reading.variables)
        _refuse_draws(found.jaxpr)
        equations = list(jaxprs.every_equation(found.jaxpr))
        if any(np.iscomplexobj(getattr(x, "val", 0)) for one in equations for x in one.invars):
            raise TypeError("the engine takes no complex constant")
        outer, notes = jaxprs.opened(found.jaxpr)[0].eqns, []
        if self.catches or any(one.primitive.name.startswith(_DOUBTFUL) for one in outer):
            from sweep._spec.python.recording import what_jax_hides

            notes = what_jax_hides(self.function, reading)
        count = POINTS_FOR_SUMS if notes else POINTS
        if len(equations) > _MANY_OPERATIONS or any(x.primitive.name in _LOOPS for x in equations):
            count = _FEW_POINTS
        with plain_numbers():
            for example in self.truth.examples(count):
                t, x, p = example.point
                ours = replay(found.jaxpr, [t, *x, *p])
                if error := self.truth.disagreement(example, ours, COARSE):
                    raise TypeError(str(error))
        return found._replace(notes=notes)

    def recorded(self, reading: Reading) -> Converted:
        from sweep._spec.python.recording import record

        program, notes = record(self.function, reading, self.truth)
        found = traced(program, reading.variables)
        _refuse_draws(found.jaxpr)
        return found._replace(notes=notes)


def prefers_jax(function: Callable[..., Any], takes_bundle: bool) -> bool:
    code = getattr(function, "__code__", None)
    is_doubtful = (
        code is not None
        and failures.is_users(code.co_filename)
        and ("random" in code.co_names or dis.opmap["PUSH_EXC_INFO"] in code.co_code[::2])
    )
    return mentions_jax(function) or (takes_bundle and not is_doubtful)


def mentions_jax(function: Callable[..., Any]) -> bool:
    names = getattr(getattr(function, "__code__", None), "co_names", ())
    values = map(getattr(function, "__globals__", {}).get, names)
    return any(isinstance(x, ModuleType) and x.__name__.startswith("jax") for x in values)


def _refuse_draws(jaxpr: Any) -> None:
    """A key that is fixed, or made from the time, still means noise."""
    for outer in jaxprs.opened(jaxpr)[0].eqns:
        inner = jaxprs.callee(outer)
        steps = [outer, *(() if inner is None else jaxprs.every_equation(inner))]
        if any(step.primitive.name.startswith("random_") for step in steps):
            frames = getattr(outer.source_info.traceback, "frames", ())
            lines = [(f.file_name, f.line_num) for f in frames if failures.is_users(f.file_name)]
            raise failures.LineError(failures.RANDOM, *(lines[0] if lines else ("", 0)))


@contextmanager
def _nothing_swallowed() -> Iterator[None]:
    """An `except` must not turn our own failure to follow a step into a part of the model."""
    ours: list[Exception] = []

    def note(_: FrameType, event: str, raised: Any) -> None:
        if event == "exception" and failures.is_from_reading(raised[1]):
            ours.append(raised[1])

    with failures.watching(note):
        try:
            yield
        finally:
            if ours:
                raise ours[0]
