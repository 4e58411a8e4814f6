"""The arrays of one point. A small one is a list of values, and a large one gets loops.

A large array starts as a formula for its elements, so that a chain of operations becomes one loop.
It is written to memory when it is needed more than once.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sweep._backend.simd.ir import (
    BOOL,
    FLOAT,
    INT,
    Builder,
    Index,
    Unsupported,
    Value,
    constant,
    literal,
)

LARGEST_UNROLLED = 36
"""Elements. More makes wide models slow to compile, and fewer makes narrow ones slow to run."""
_KINDS = {"float64": FLOAT, "float32": "float", "int64": INT, "int32": "i32", "bool": BOOL}
_KIND_OF = {np.dtype(name): kind for name, kind in _KINDS.items()}
_KIND_OF[np.dtype(np.uint32)] = INT  # `searchsorted` counts in these. `arithmetic` wraps them round

Shape = tuple[int, ...]
Position = Sequence[Index]
Element = Callable[[Position], Value]


def kind_of(dtype: Any) -> str:
    if dtype not in _KIND_OF:
        raise Unsupported(f"numbers of type {dtype}")
    return _KIND_OF[dtype]


def is_small(shape: Shape) -> bool:
    return math.prod(shape) <= LARGEST_UNROLLED


def positions(shape: Shape) -> Any:
    return itertools.product(*map(range, shape))


def flat_index(b: Builder, shape: Shape, position: Position, offset: int = 0) -> Index:
    terms, stride = [], 1
    for size, index in zip(reversed(shape), reversed(position), strict=True):
        terms.append((stride, index))
        stride *= size
    return b.affine(offset, terms)


class Tensor(ABC):
    shape: Shape
    kind: str
    costly = False
    """Whether reading an element computes it."""

    @abstractmethod
    def at(self, position: Position) -> Value: ...

    @property
    def values(self) -> list[Value]:
        return [self.at(position) for position in positions(self.shape)]


class Unrolled(Tensor):
    def __init__(self, b: Builder, shape: Shape, kind: str, values: list[Value]) -> None:
        self.shape, self.kind, self._values = shape, kind, values
        self._builder, self._mark = b, b.mark() if len(values) > 1 else 0
        self._copy: Tensor | None = None

    @property
    def values(self) -> list[Value]:
        return self._values

    def at(self, position: Position) -> Value:
        flat = 0
        for size, index in zip(self.shape, position, strict=True):
            if not isinstance(index, int):
                return self._at_run_time(position)
            flat = flat * size + index
        return self._values[flat]

    def _at_run_time(self, position: Position) -> Value:
        if len(set(self._values)) == 1:
            return self._values[0]
        if self._copy is None:
            # Stored where it was made, and not in the loop that now reads it.
            with self._builder.at_mark(self._mark):
                self._copy = stored_copy(self._builder, self)
        return self._copy.at(position)


class Stored(Tensor):
    def __init__(self, b: Builder, shape: Shape, kind: str, first: int | None = None) -> None:
        self.shape, self.kind, self._builder = shape, kind, b
        self.first = b.module.reserve(math.prod(shape)) if first is None else first

    def at(self, position: Position) -> Value:
        b = self._builder
        return b.load(flat_index(b, self.shape, position, self.first), self.kind)

    def put(self, position: Position, value: Value) -> None:
        b = self._builder
        b.store(flat_index(b, self.shape, position, self.first), self.kind, value)

    def assign(self, source: Tensor, place: Callable[[Position], Position] = list) -> None:
        """Write each element of `source` at the position that `place` gives it."""
        visit = lambda position: self.put(place(position), source.at(position))  # noqa: E731
        for_each(self._builder, source.shape, visit, unroll=isinstance(source, Unrolled))

    def assign_in(self, lanes: Value, source: Tensor) -> None:
        """Write `source` in these lanes alone."""
        b = self._builder

        def visit(at: Position) -> None:
            self.put(at, b.select(lanes, self.kind, source.at(at), self.at(at)))

        for_each(b, self.shape, visit, unroll=isinstance(source, Unrolled))


class Formula(Tensor):
    def __init__(self, shape: Shape, kind: str, element: Element, costly: bool) -> None:
        self.shape, self.kind, self._element, self.costly = shape, kind, element, costly

    def at(self, position: Position) -> Value:
        return self._element(position)


def for_each(b: Builder, shape: Shape, visit: Callable[[Position], None], unroll: bool) -> None:
    def nest(position: tuple[Index, ...]) -> None:
        if len(position) == len(shape):
            visit(position)
        elif unroll or shape[len(position)] <= 1:
            for index in range(shape[len(position)]):
                nest((*position, index))
        else:
            b.count(shape[len(position)], lambda index: nest((*position, index)))

    nest(())


def tabulate(b: Builder, shape: Shape, kind: str, element: Element, costly: bool = True) -> Tensor:
    if is_small(shape):
        return Unrolled(b, shape, kind, [element(position) for position in positions(shape)])
    return Formula(shape, kind, element, costly)


def view(
    b: Builder, source: Tensor, shape: Shape, origin: Callable[[Position], Position]
) -> Tensor:
    """An array whose element at each position is that of `source` at `origin(position)`."""
    return tabulate(b, shape, source.kind, lambda at: source.at(origin(at)), source.costly)


def stored_copy(b: Builder, source: Tensor) -> Stored:
    copy = Stored(b, source.shape, source.kind)
    copy.assign(source)
    return copy


def computed(b: Builder, source: Tensor) -> Tensor:
    """The same array, cheap to read many times."""
    return stored_copy(b, source) if source.costly else source


def loaded(b: Builder, source: Tensor) -> Tensor:
    """The same array, unrolled if it is small."""
    return tabulate(b, source.shape, source.kind, source.at) if is_small(source.shape) else source


def known(b: Builder, numbers: Any, dtype: Any) -> Tensor:
    """An array of constants."""
    kind, array = kind_of(dtype), np.asarray(numbers, dtype)
    if is_small(array.shape):
        return Unrolled(b, array.shape, kind, [constant(x, kind) for x in array.ravel().tolist()])
    table = b.name("@table")

    def element(position: Position) -> Value:
        index = flat_index(b, array.shape, position)
        if isinstance(index, int):
            return constant(array.flat[index].item(), kind)
        if table not in b.module.definitions:
            entries = ", ".join(f"{kind} {literal(x, kind)}" for x in array.ravel().tolist())
            head = f"{table} = private constant [{array.size} x {kind}]"
            b.module.definitions[table] = f"{head} [{entries}]"
        return b.look_up(table, index, kind)

    return Formula(array.shape, kind, element, costly=False)
