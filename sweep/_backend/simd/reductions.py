"""Rules for the primitives that combine elements: sums, extremes and matrix products."""

import math
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from sweep._backend.jaxprs import Equation
from sweep._backend.simd import arithmetic
from sweep._backend.simd.indexing import layer, stacked
from sweep._backend.simd.ir import BOOL, FLOATS, Builder, Index, Value, constant
from sweep._backend.simd.tensor import (
    LARGEST_UNROLLED,
    Element,
    Formula,
    Position,
    Shape,
    Tensor,
    computed,
    kind_of,
    loaded,
    positions,
    stored_copy,
    tabulate,
)

_MOST_UNROLLED_TERMS = 2 * LARGEST_UNROLLED
_LONGEST_UNROLLED_SUM = 12
"""Inside the loops over a large result."""


def _fold(
    b: Builder, sizes: Shape, combine: Callable[..., Value], kind: str, term: Element, unroll: bool
) -> Value:
    """Combine `term` at every position within `sizes`, of which there is at least one."""
    if unroll or math.prod(sizes) <= _LONGEST_UNROLLED_SUM:
        return reduce(combine, map(term, positions(sizes)))

    def row(index: Index) -> Value:
        return _fold(b, sizes[1:], combine, kind, lambda at: term([index, *at]), unroll=False)

    def step(index: Index, total: Value) -> list[Value]:
        return [combine(total, row(b.affine(1, [(1, index)])))]

    return b.count(sizes[0] - 1, step, [kind], [row(0)])[0]


def _reduction(
    b: Builder,
    equation: Equation,
    sizes: Shape,
    rule: arithmetic.Rule,
    term: Callable[[Position, Position], Value],
) -> Tensor:
    """Each element of the result combines `term(its position, inner position)` by `rule`."""
    shape, kind = equation.outvars[0].aval.shape, kind_of(equation.outvars[0].aval.dtype)
    if 0 in sizes:
        empty = constant(rule in (arithmetic.multiply, arithmetic.both), kind)
        return tabulate(b, shape, kind, lambda _: empty)
    unroll = math.prod(shape + sizes) <= _MOST_UNROLLED_TERMS

    def element(at: Position) -> Value:
        return _fold(b, sizes, partial(rule, b, kind), kind, partial(term, at), unroll)

    if unroll:
        return tabulate(b, shape, kind, element)
    return loaded(b, stored_copy(b, Formula(shape, kind, element, costly=True)))


def _merged(axes: Sequence[int], inner: Position, outer: Position) -> list[Index]:
    """A position with `inner` on `axes`, and `outer` on the others."""
    given, rest = dict(zip(axes, inner, strict=True)), iter(outer)
    return [given[k] if k in given else next(rest) for k in range(len(inner) + len(outer))]


def _reduce(rule: arithmetic.Rule, b: Builder, equation: Equation, x: Tensor) -> Tensor:
    axes = equation.params["axes"]
    sizes = tuple(x.shape[axis] for axis in axes)
    return _reduction(b, equation, sizes, rule, lambda at, inner: x.at(_merged(axes, inner, at)))


def _dot(b: Builder, equation: Equation, x: Tensor, y: Tensor) -> Tensor:
    (x_summed, y_summed), (x_batch, y_batch) = equation.params["dimension_numbers"]
    x, y, kind = computed(b, x), computed(b, y), kind_of(equation.outvars[0].aval.dtype)
    batch, free = len(x_batch), len(x.shape) - len(x_summed)

    def term(at: Position, inner: Position) -> Value:
        shared = [*at[:batch], *inner]
        left = x.at(_merged([*x_batch, *x_summed], shared, at[batch:free]))
        right = y.at(_merged([*y_batch, *y_summed], shared, at[free:]))
        factors = (arithmetic.convert(b, *pair, kind) for pair in ((x.kind, left), (y.kind, right)))
        return arithmetic.multiply(b, kind, *factors)

    rule = arithmetic.either if kind == BOOL else arithmetic.add
    return _reduction(b, equation, tuple(x.shape[axis] for axis in x_summed), rule, term)


def _position_of(beats: arithmetic.Rule, b: Builder, equation: Equation, x: Tensor) -> Tensor:
    """The first of the extremes along an axis, or the first NaN."""
    (axis,), kind = equation.params["axes"], kind_of(equation.params["index_dtype"])

    def element(at: Position) -> Value:
        best, place = x.at(_merged([axis], [0], at)), str(constant(0, kind))
        for index in range(1, x.shape[axis]):
            value = x.at(_merged([axis], [index], at))
            better = beats(b, x.kind, value, best)
            if x.kind in FLOATS:
                lost = arithmetic.unequal(b, x.kind, value, value)
                first_lost = b.both(lost, arithmetic.equal(b, x.kind, best, best))
                better = arithmetic.either(b, BOOL, better, first_lost)
            best = b.select(better, x.kind, value, best)
            place = b.select(better, kind, constant(index, kind), place)
        return place

    return tabulate(b, equation.outvars[0].aval.shape, kind, element)


def _running(rule: arithmetic.Rule, b: Builder, equation: Equation, x: Tensor) -> Tensor:
    axis, direction = equation.params["axis"], -1 if equation.params["reverse"] else 1
    x = computed(b, x)
    totals: list[Tensor] = []

    def combined(first: Tensor, second: Tensor) -> Tensor:
        element = lambda at: rule(b, x.kind, first.at(at), second.at(at))  # noqa: E731
        return computed(b, tabulate(b, first.shape, x.kind, element))

    for index in np.arange(x.shape[axis])[::direction].tolist():
        latest = layer(b, x, index, axis)
        totals.append(combined(totals[-1], latest) if totals else latest)
    return stacked(b, totals[::direction], axis)


_COMBINING = {
    "sum": arithmetic.add,
    "prod": arithmetic.multiply,
    "max": arithmetic.maximum,
    "min": arithmetic.minimum,
}
RULES: dict[str, Callable[..., Any]] = {
    **{f"reduce_{name}": partial(_reduce, rule) for name, rule in _COMBINING.items()},
    **{f"cum{name}": partial(_running, rule) for name, rule in _COMBINING.items()},
    "reduce_and": partial(_reduce, arithmetic.both),
    "reduce_or": partial(_reduce, arithmetic.either),
    "argmax": partial(_position_of, arithmetic.greater),
    "argmin": partial(_position_of, arithmetic.less),
    "dot_general": _dot,
}
