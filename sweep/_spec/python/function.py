"""A user's function, as one of the time and of flat lists of states and parameters.

It is first run on plain numbers, in the first way to call it that works, and that is the truth: its
errors there are final. It is then traced as it stands if JAX can do that, or else recorded (see
`recording`). Either stands only if it gives the same numbers.
"""

import operator
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial
from types import FrameType, ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._backend import jaxprs
from sweep._spec.python import bytecode, failures
from sweep._spec.python.memory import Memory
from sweep._spec.python.reach import Reach
from sweep._spec.python.reading import Reading, Results, Variables, readings_of
from sweep._spec.python.replay import replay
from sweep._spec.python.signature import Signature
from sweep._spec.python.truth import POINTS, Truth, plain_numbers

Flat = Callable[[Any, Sequence[Any], Sequence[Any]], list[Any]]
"""A function of the time, the states and the parameters, each of them one number."""
Found = TypeVar("Found")
_LOOPS = {"while", "scan", "cond"}
_CLAMPING = {"dynamic_slice", "dynamic_update_slice", "gather", "scatter", "scatter-add"}
_FEW_POINTS, _MANY_OPERATIONS = 4, 2000
"""Few points are compared if JAX would compile a loop at each, or the trace is this long."""


@dataclass(eq=False)
class UserFunction:
    function: Callable[..., Any]
    subject: str
    """What it is, as the start of a message."""
    signature: Signature
    variables: Variables
    results: Results
    within: Callable[..., Any] = operator.call
    """Calls a function where it can import the model file's own modules."""
    _chosen: Flat | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        self._readings = readings_of(self.signature, self.variables, self.results)

    def __call__(self, t: Any, x: Sequence[Any], p: Sequence[Any]) -> list[Array]:
        if self._chosen is None:
            return self.afresh(t, x, p)
        return _as_arrays(self.within(self._chosen, t, x, p))

    def afresh(self, t: Any, x: Sequence[Any], p: Sequence[Any]) -> list[Array]:
        """Call the function as it is now, since its globals may have changed."""
        if any(isinstance(value, jax.core.Tracer) for value in (t, *x, *p)):
            self.read()
            return self(t, x, p)
        with self._explaining():
            return _as_arrays(self.within(self._on_numbers, lambda flat: flat(t, x, p))[1])

    def read(self) -> Any:
        """Settle how JAX is to compute the function as it is now, and give the jaxpr of that."""
        notes: list[failures.LineError] = []
        with self._explaining(), jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
            self._chosen, jaxpr = self.within(self._read, notes)
        for note in notes:
            warnings.warn(f"{self.subject}{failures.where(note)}: {note}", stacklevel=2)
        return jaxpr

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            doubt = self.signature.doubt
            raise failures.explained(error, self.function, self.subject, doubt) from None

    @property
    def _is_generated(self) -> bool:
        """Whether one of the other readers wrote it, in JAX."""
        return (getattr(self.function, "__module__", None) or "").startswith("sweep.")

    def _on_numbers(self, use: Callable[[Flat], Found]) -> tuple[Reading, Found]:
        """The first reading with which `use` works, on NumPy's numbers or else on JAX's."""

        def attempt(adapt: Callable[..., list[Any]], reading: Reading) -> tuple[Reading, Found]:
            return reading, use(partial(adapt, reading, self.function))

        def first(adapt: Callable[..., list[Any]]) -> tuple[Reading, Found]:
            return _first(partial(attempt, adapt, reading) for reading in self._readings)

        if self._is_generated:
            return first(_call_in_jax)
        try:
            return first(_call_in_numpy)
        except (AttributeError, TypeError) as error:  # as for x.at, or an index in a JAX loop
            with suppress(Exception):
                return first(_call_on_jax_arrays)
            raise error from error.__cause__

    def _read(self, notes: list[failures.LineError]) -> tuple[Flat, Any]:
        if self._is_generated:
            flat = partial(_call_in_jax, self._readings[0], self.function)
            return flat, self._jaxpr(flat)
        with plain_numbers():
            typical = self.variables.starts, self.variables.defaults
            reading, truth = self._on_numbers(lambda flat: Truth(flat, *typical))
        reach = Reach(self.function)
        memory = Memory(reach)
        catches = any(map(bytecode.awaited, reach.codes))

        def convert() -> tuple[Flat, Any]:
            return self._converted(reading, truth, catches, notes)

        def every_path() -> None:
            with plain_numbers():
                for point, _ in truth.found[:POINTS]:
                    truth.at(point)
            convert()

        try:
            return convert()
        finally:  # also after a refusal, whose real cause either of these would be
            memory.refuse_draws(every_path)
            with plain_numbers():
                memory.refuse_recall(truth)

    def _converted(
        self, reading: Reading, truth: Truth, catches: bool, notes: list[failures.LineError]
    ) -> tuple[Flat, Any]:
        """A cube knows its model by the operations, so the order of these attempts must stay."""
        conventions = [one.convention for one in self._readings]
        conventions = [one for one in conventions if not one.is_guess] or conventions
        is_ours = any(one.is_bundled and one.leading != "ut" for one in conventions)
        ways = [self._recorded, self._traced]
        if (is_ours or _mentions_jax(self.function)) and not catches:
            ways.reverse()
        errors: dict[Any, Exception] = {}
        for way in ways:
            for one in self._readings[self._readings.index(reading) :]:
                try:
                    with _nothing_swallowed() if catches else nullcontext():
                        return way(one, truth, notes)
                except Exception as error:
                    errors.setdefault(way, error)
            if way == self._recorded and isinstance(errors[way], IndexError):
                break  # which JAX would hide, by taking the last element
        raise max(errors[self._recorded], errors.get(self._traced), key=failures.progress)

    def _traced(self, reading: Reading, truth: Truth, notes: list[Any]) -> tuple[Flat, Any]:
        jaxpr = self._jaxpr(flat := partial(_call_in_jax, reading, self.function))
        equations = list(jaxprs.every_equation(jaxpr))
        used = {equation.primitive.name for equation in equations}
        if any(map(_has_complex_constant, equations)):
            raise TypeError("complex numbers must be recorded")
        is_dear = used & _LOOPS or len(equations) > _MANY_OPERATIONS
        with plain_numbers():
            for example in truth.examples(_FEW_POINTS if is_dear else POINTS):
                t, x, p = example.point
                if error := truth.disagreement(example, replay(jaxpr, [t, *x, *p])):
                    raise TypeError(str(error))
        if _CLAMPING.intersection(one.primitive.name for one in jaxprs.opened(jaxpr)[0].eqns):
            from sweep._spec.python.recording import require_indices_in_range

            require_indices_in_range(self.function, reading)
        return flat, jaxpr

    def _recorded(self, reading: Reading, truth: Truth, notes: list[Any]) -> tuple[Flat, Any]:
        from sweep._spec.python.recording import record

        program = record(self.function, reading, truth, notes)
        return program, self._jaxpr(program)

    def _jaxpr(self, flat: Flat) -> Any:
        scalar = jax.ShapeDtypeStruct((), np.float64)
        x, p = [scalar] * len(self.variables.starts), [scalar] * len(self.variables.defaults)
        return jaxprs.trace(lambda *args: _as_arrays(flat(*args)), scalar, x, p)[0]


def _first(attempts: Iterable[Callable[[], Found]]) -> Found:
    """If all of them fail, the error of the one that got furthest tells the most."""
    errors = []
    for attempt in attempts:
        try:
            return attempt()
        except Exception as error:
            errors.append(error)
    raise max(errors, key=failures.progress)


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


def _as_arrays(parts: Sequence[Any]) -> list[Array]:
    return [jnp.asarray(part, float) for part in parts]


def _call_in_jax(reading: Reading, function: Callable[..., Any], t: Any, x: Any, p: Any) -> Any:
    return reading.call(function, jnp.stack, t, x, p)


def _call_on_jax_arrays(reading: Reading, function: Any, t: Any, x: Any, p: Any) -> Any:
    return _call_in_jax(reading, function, jnp.asarray(t, float), _as_arrays(x), _as_arrays(p))


def _call_in_numpy(reading: Reading, function: Callable[..., Any], t: Any, x: Any, p: Any) -> Any:
    """As scipy would. Code for JAX gets NumPy's scalars throughout, which are nearer to JAX's."""
    if _mentions_jax(function):
        t, p = np.float64(t), list(np.array(p, float))
    return reading.call(function, partial(np.array, dtype=float), t, list(np.array(x, float)), p)


def _mentions_jax(function: Callable[..., Any]) -> bool:
    names = getattr(getattr(function, "__code__", None), "co_names", ())
    values = map(getattr(function, "__globals__", {}).get, names)
    return any(isinstance(x, ModuleType) and x.__name__.startswith("jax") for x in values)


def _has_complex_constant(equation: Any) -> bool:
    return any(np.iscomplexobj(getattr(atom, "val", 0)) for atom in equation.invars)
