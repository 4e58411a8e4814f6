"""A user's function, as one of the time and of flat lists of states and parameters.

It is first run on plain numbers, in the first way to call it that works, and that is the truth: its
errors there are final. It must depend on its arguments alone (`memory`), and what JAX is to compute
in its place must give the same numbers (`conversion`).
"""

import dis
import operator
import warnings
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from types import FunctionType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._spec.delays import Past
from sweep._spec.python import bytecode, failures
from sweep._spec.python.conversion import (
    Conversion,
    Converted,
    Way,
    mentions_jax,
    prefers_jax,
    traced,
)
from sweep._spec.python.memory import Memory
from sweep._spec.python.reach import Reach
from sweep._spec.python.reading import Flat, Reading, Results, Variables, as_arrays, readings_of
from sweep._spec.python.signature import Signature
from sweep._spec.python.snapshot import KEPT, snapshot
from sweep._spec.python.truth import POINTS, Truth, plain_numbers

Found = TypeVar("Found")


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
    past: Past | None = field(default=None, init=False)
    """What it reads at earlier times, once it has been read. A call takes those as the present."""

    def __post_init__(self) -> None:
        self._readings = readings_of(self.signature, self.variables, self.results)

    def __call__(self, t: Any, x: Sequence[Any], p: Sequence[Any]) -> list[Array]:
        if self._chosen is None:
            return self.afresh(t, x, p)
        return as_arrays(self.within(self._chosen, t, x, p))

    def afresh(self, t: Any, x: Sequence[Any], p: Sequence[Any]) -> list[Array]:
        """Call the function as it is now, since its globals may have changed."""
        if any(isinstance(value, jax.core.Tracer) for value in (t, *x, *p)):
            self.read()
            return self(t, x, p)
        with self._explaining():
            _, results = self.within(self._on_numbers, self.function, lambda flat: flat(t, x, p))
            return as_arrays(results)

    def read(self) -> Any:
        """Settle how JAX is to compute the function as it is now, and give the jaxpr of that."""
        key = self.snapshot()
        found, self.past = self._read() if key is None else _kept_reading(self, key)
        self._chosen, jaxpr, notes = found
        for note in notes:
            warnings.warn(f"{self.subject}{failures.where(note)}: {note}", stacklevel=2)
        return jaxpr

    def snapshot(self) -> Hashable | None:
        """What changes whenever the function does, or None if that cannot be told."""
        return () if _is_all_ours(self.function) else snapshot(self.function)

    def version(self) -> Hashable | None:
        """The same for what JAX computes in its place."""
        return None if (key := self.snapshot()) is None else (key, self._chosen)

    def _read(self) -> tuple[Converted, Past | None]:
        with self._explaining(), jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
            found = self.within(self._converted)
        again = partial(_jaxpr_of, partial(self.within, found.flat), self.variables)
        if past := Past.of(found[1], again, len(self.variables.starts), self.subject):
            with jax.enable_x64(True):
                found = Converted(*traced(past.instant, self.variables)[:2], found[2])
        # A partial equals only itself, as a key must.
        return found._replace(flat=partial(found.flat)), past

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

    @cached_property
    def _takes_bundle(self) -> bool:
        """Whether it has our own signature, `(t, u, p)`."""
        conventions = [reading.convention for reading in self._readings]
        conventions = [one for one in conventions if not one.is_guess] or conventions
        return any(one.is_bundled and one.leading != "ut" for one in conventions)

    @cached_property
    def _expects_numpy_scalars(self) -> bool:
        """Code for JAX does if it has `~(t > 1)`, which on Python's floats is -1 or -2."""
        is_for_jax = self._takes_bundle or mentions_jax(self.function)
        codes = Reach(self.function).codes if is_for_jax else ()
        return any(dis.opmap["UNARY_INVERT"] in code.co_code[::2] for code in codes)

    def _on_numbers(self, function: Any, use: Callable[[Flat], Found]) -> tuple[int, Found]:
        """The first reading with which `use` works, on NumPy's numbers or else on JAX's."""

        def first(call: Callable[..., list[Any]]) -> tuple[int, Found]:
            errors = []
            for rank, reading in enumerate(self._readings):
                try:
                    return rank, use(partial(call, reading, function))
                except Exception as error:
                    errors.append(error)
            raise max(errors, key=failures.progress)

        if self._is_generated:
            return first(Reading.in_jax)
        try:
            return first(partial(Reading.in_numpy, as_scalars=self._expects_numpy_scalars))
        except (AttributeError, TypeError):  # as for x.at, or an index in a JAX loop
            with suppress(Exception):
                return first(Reading.on_jax_arrays)
            raise

    def _converted(self) -> Converted:
        if self._is_generated:
            reading = max(self._readings, key=lambda reading: reading.convention.is_bundled)
            return traced(partial(reading.in_jax, self.function), self.variables)
        if (twin := _with_numpy_for_jax(self.function)) is not None:
            try:
                return self._checked_against(twin, [Conversion.as_it_stands])
            except failures.LineError:
                raise
            except Exception:
                pass  # only the function itself can say what is wrong, if anything is
        ways = [Conversion.recorded, Conversion.as_it_stands]
        in_jax = prefers_jax(self.function, self._takes_bundle)
        return self._checked_against(self.function, ways[::-1] if in_jax else ways)

    def _checked_against(self, function: Callable[..., Any], ways: Sequence[Way]) -> Converted:
        with plain_numbers():
            typical = self.variables.starts, self.variables.defaults
            rank, truth = self._on_numbers(function, lambda flat: Truth(flat, *typical))
        memory = Memory(reach := Reach(function))
        conversion = Conversion(self.function, truth, any(map(bytecode.awaited, reach.codes)))

        def every_path() -> None:
            with plain_numbers():
                for point, _ in truth.found[:POINTS]:
                    truth.at(point)
            conversion.first(ways, self._readings[rank:])

        try:
            return conversion.first(ways, self._readings[rank:])
        finally:  # also after a refusal, whose real cause either of these would be
            memory.refuse_draws(every_path)
            with plain_numbers():
                memory.refuse_recall(truth)


def _is_all_ours(function: Any) -> bool:
    """Whether a reader wrote it, and it calls nothing of a user's, so that it never changes."""
    if not isinstance(function, FunctionType) or not str(function.__module__).startswith("sweep."):
        return False
    held = (cell.cell_contents for cell in function.__closure__ or ())
    return all(_is_all_ours(part) for part in held if callable(part) and part is not function)


def _jaxpr_of(flat: Flat, variables: Variables) -> Any:
    return traced(flat, variables)[1]


@lru_cache(KEPT)
def _kept_reading(function: UserFunction, _snapshot: Hashable) -> tuple[Converted, Past | None]:
    return function._read()


def _with_numpy_for_jax(function: Callable[..., Any]) -> Callable[..., Any] | None:
    """On plain numbers JAX compiles each of its functions, for some 30 ms, and NumPy does not."""
    if not isinstance(function, FunctionType):
        return None
    code, theirs = function.__code__, function.__globals__
    if not (swapped := {name: np for name in code.co_names if theirs.get(name) is jnp}):
        return None
    twin = FunctionType(code, theirs | swapped, None, function.__defaults__, function.__closure__)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin
