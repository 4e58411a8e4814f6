"""A table of records that each lane has to itself, and changes in place.

JAX's arrays are values, so setting one element rewrites them all. These rows are memory instead:
they outlast a round, and are never copied or cleared, so a row must be written before it is read.
A kernel has one table for each shape of record. Reads and writes keep their order by passing on a
token, which must reach the kernel's state for the writes to count. Only this back end has them.
"""

import math
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive

from sweep._backend.jaxprs import Equation
from sweep._backend.simd.ir import BOOL, FLOAT, INT, Builder, Value, constant
from sweep._backend.simd.tensor import (
    Position,
    Shape,
    Tensor,
    computed,
    flat_index,
    for_each,
    is_small,
    tabulate,
)

T = TypeVar("T")
_NUMBERS = 2**21
"""In each lane's table. Pages that are never touched take no memory."""

_read, _write = Primitive("read_row"), Primitive("write_row")
_read.multiple_results = True
_read.def_abstract_eval(lambda *_, shapes: [ShapedArray(shape, np.float64) for shape in shapes])
_write.def_abstract_eval(lambda token, *_: token)


def most_rows(width: int) -> int:
    """For records of so many numbers. It is a power of two, and higher rows wrap round."""
    return 1 << (_NUMBERS // width).bit_length() - 1


def read(token: Array, row: Array, like: T) -> T:
    leaves, tree = jax.tree.flatten(like)
    return jax.tree.unflatten(tree, _read.bind(token, row, shapes=tuple(map(np.shape, leaves))))


def write(token: Array, row: Array, record: Any) -> Array:
    """Gives the next token."""
    return _write.bind(token, row, *jax.tree.leaves(record))


class _Row:
    """Each lane's record lies in one piece, so that reading it touches few cache lines."""

    def __init__(self, b: Builder, row: Tensor, shapes: tuple[Shape, ...]) -> None:
        self.b, self.shapes = b, shapes
        width, tables = sum(map(math.prod, shapes)), b.module.tables
        if shapes not in tables:
            tables[shapes] = b.module.reserve(most_rows(width) * width + 1)
        lanes = ", ".join(f"{INT} {lane * width}" for lane in range(b.lanes))
        inside = b.binary("and", INT, row.at(()), constant(most_rows(width) - 1, INT))
        first = b.affine(tables[shapes] * b.lanes, [(width * b.lanes, inside)])
        self.first = b.binary("add", INT, b.as_value(first), f"<{lanes}>")

    def pointers(self, leaf: int, at: Position) -> Value:
        b, offset = self.b, sum(map(math.prod, self.shapes[:leaf]))
        column = flat_index(b, self.shapes[leaf], at, offset)
        is_own = not isinstance(column, int)
        base = b.op(f"getelementptr double, ptr %scratch, i64 {0 if is_own else column}")
        index = b.binary("add", INT, self.first, b.as_value(column)) if is_own else self.first
        return b.op(f"getelementptr double, ptr {base}, {b.type(INT)} {index}")

    def load(self, leaf: int, at: Position) -> Value:
        b, pointers = self.b, self.pointers(leaf, at)
        numbers, places, flags = map(b.type, (FLOAT, "ptr", BOOL))
        name = f"@llvm.masked.gather.v{b.lanes}f64.v{b.lanes}p0"
        b.module.definitions[name] = f"declare {numbers} {name}({places}, i32, {flags}, {numbers})"
        mask = f"{flags} {constant(True, BOOL)}"
        return b.emit(
            f"call {numbers} {name}({places} {pointers}, i32 8, {mask}, {numbers} poison)"
        )

    def load_whole(self) -> list[Value]:
        """Every column, by loading each lane's own stretch and transposing: thrice as quick."""
        b, vector, columns = self.b, self.b.type(FLOAT), []
        starts = [
            b.op(f"extractelement {b.type(INT)} {self.first}, i32 {k}") for k in range(b.lanes)
        ]
        rows = [b.op(f"getelementptr double, ptr %scratch, i64 {start}") for start in starts]
        for first in range(0, sum(map(math.prod, self.shapes)), b.lanes):
            places = [b.op(f"getelementptr double, ptr {row}, i64 {first}") for row in rows]
            columns += _transposed(
                b, [b.emit(f"load {vector}, ptr {at}, align 8") for at in places]
            )
        return columns

    def store(self, leaf: int, at: Position, value: Value) -> None:
        b, pointers = self.b, self.pointers(leaf, at)
        numbers, places, flags = map(b.type, (FLOAT, "ptr", BOOL))
        name = f"@llvm.masked.scatter.v{b.lanes}f64.v{b.lanes}p0"
        b.module.definitions[name] = f"declare void {name}({numbers}, {places}, i32, {flags})"
        b.lines.append(
            f"call void {name}({numbers} {value}, {places} {pointers}, i32 8, {flags} {b.active})"
        )


def _transposed(b: Builder, square: list[Value]) -> list[Value]:
    """By swapping ever smaller blocks across the diagonal."""
    n, vector, block = b.lanes, b.type(FLOAT), b.lanes // 2

    def mixed(row: int) -> Value:
        shift = row & block
        picks = ", ".join(f"i32 {(k & ~block) + shift + n * bool(k & block)}" for k in range(n))
        pair = f"{vector} {square[row & ~block]}, {vector} {square[row | block]}"
        return b.op(f"shufflevector {pair}, {b.type('i32')} <{picks}>")

    while block:
        square = [mixed(row) for row in range(n)]
        block //= 2
    return square


def _read_rule(b: Builder, equation: Equation, _token: Tensor, index: Tensor) -> list[Tensor]:
    row = _Row(b, index, equation.params["shapes"])
    if all(map(is_small, row.shapes)):
        columns = iter(row.load_whole())
        return [tabulate(b, shape, FLOAT, lambda _: next(columns)) for shape in row.shapes]

    def leaf(k: int) -> Tensor:
        return computed(b, tabulate(b, row.shapes[k], FLOAT, lambda at: row.load(k, at)))

    return [leaf(k) for k in range(len(row.shapes))]


def _write_rule(b: Builder, _: Equation, token: Tensor, index: Tensor, *leaves: Tensor) -> Tensor:
    row = _Row(b, index, tuple(leaf.shape for leaf in leaves))

    def put(k: int, leaf: Tensor) -> None:
        for_each(b, leaf.shape, lambda at: row.store(k, at, leaf.at(at)), is_small(leaf.shape))

    for k, leaf in enumerate(leaves):
        put(k, leaf)
    return token


RULES = {_read.name: _read_rule, _write.name: _write_rule}
