"""Rules for the primitives that move elements about. On small arrays they cost no instruction."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax import lax

from sweep._backend.jaxprs import Equation
from sweep._backend.simd import arithmetic
from sweep._backend.simd.ir import BOOL, INT, Builder, Index, Unsupported, Value, constant
from sweep._backend.simd.tensor import (
    Position,
    Shape,
    Stored,
    Tensor,
    Unrolled,
    computed,
    is_small,
    kind_of,
    known,
    loaded,
    positions,
    stored_copy,
    tabulate,
    view,
)


def _shape(equation: Equation) -> Shape:
    return equation.outvars[0].aval.shape


def _with(position: Position, axis: int, *indices: Index) -> list[Index]:
    """`position`, with `indices` in the place of its entry for `axis`."""
    return [*position[:axis], *indices, *position[axis + 1 :]]


def _broadcast(b: Builder, equation: Equation, x: Tensor) -> Tensor:
    axes = list(zip(equation.params["broadcast_dimensions"], x.shape, strict=True))
    origin = lambda at: [at[axis] if size > 1 else 0 for axis, size in axes]  # noqa: E731
    return view(b, computed(b, x), _shape(equation), origin)


def _reshape(b: Builder, equation: Equation, x: Tensor) -> Tensor:
    if equation.primitive.name == "reshape" and equation.params["dimensions"] is not None:
        x = _permuted(b, x, equation.params["dimensions"])
    return _reshaped(b, x, _shape(equation))


def _reshaped(b: Builder, x: Tensor, shape: Shape) -> Tensor:
    if isinstance(x, Unrolled):
        return Unrolled(b, shape, x.kind, x.values)
    return Stored(b, shape, x.kind, (x if isinstance(x, Stored) else stored_copy(b, x)).first)


def _permuted(b: Builder, x: Tensor, order: Sequence[int]) -> Tensor:
    sources = np.argsort(order).tolist()
    return view(b, x, tuple(x.shape[axis] for axis in order), lambda at: [at[k] for k in sources])


def _window(
    b: Builder, x: Tensor, shape: Shape, starts: Sequence[Index], steps: Sequence[int]
) -> Tensor:
    def origin(at: Position) -> list[Index]:
        return [
            b.affine(0, [(1, start), (step, index)])
            for start, step, index in zip(starts, steps, at, strict=True)
        ]

    return view(b, x, shape, origin)


def _slice(b: Builder, equation: Equation, x: Tensor) -> Tensor:
    steps = equation.params["strides"] or [1] * len(x.shape)
    return _window(b, x, _shape(equation), list(map(int, equation.params["start_indices"])), steps)


def _reverse(b: Builder, equation: Equation, x: Tensor) -> Tensor:
    flipped = [axis in equation.params["dimensions"] for axis in range(len(x.shape))]
    starts = [(size - 1) * flip for size, flip in zip(x.shape, flipped, strict=True)]
    return _window(b, x, x.shape, starts, [1 - 2 * flip for flip in flipped])


def _split(b: Builder, equation: Equation, x: Tensor) -> list[Tensor]:
    x, origin, axis = computed(b, x), [0] * len(x.shape), equation.params["axis"]
    starts = itertools.accumulate(map(int, equation.params["sizes"]), initial=0)
    return [
        _window(b, x, piece.aval.shape, _with(origin, axis, start), [1] * len(origin))
        for piece, start in zip(equation.outvars, starts, strict=False)
    ]


def layer(b: Builder, x: Tensor, index: Index, axis: int = 0) -> Tensor:
    shape = x.shape[:axis] + x.shape[axis + 1 :]
    return view(b, x, shape, lambda at: [*at[:axis], index, *at[axis:]])


def _unstack(b: Builder, equation: Equation, x: Tensor) -> list[Tensor]:
    x, axis = computed(b, x), equation.params["axis"]
    return [layer(b, x, index, axis) for index in range(x.shape[axis])]


def assembled(
    b: Builder, shape: Shape, pieces: Sequence[tuple[Tensor, Callable[[Position], Position]]]
) -> Tensor:
    """An array from pieces, each with the place of its elements. Later ones cover earlier ones."""
    kind = pieces[0][0].kind
    if is_small(shape):
        values = {
            tuple(place(at)): piece.at(at)
            for piece, place in pieces
            for at in positions(piece.shape)
        }
        return Unrolled(b, shape, kind, [values[at] for at in positions(shape)])
    whole = Stored(b, shape, kind)
    for piece, place in pieces:
        whole.assign(piece, place)
    return whole


def _joined(b: Builder, parts: Sequence[Tensor], axis: int) -> Tensor:
    *starts, length = itertools.accumulate((part.shape[axis] for part in parts), initial=0)

    def shifted(start: int) -> Callable[[Position], Position]:
        return lambda at: _with(at, axis, b.affine(start, [(1, at[axis])]))

    shape = (*parts[0].shape[:axis], length, *parts[0].shape[axis + 1 :])
    return assembled(b, shape, list(zip(parts, map(shifted, starts), strict=True)))


def stacked(b: Builder, parts: Sequence[Tensor], axis: int = 0) -> Tensor:
    def at_layer(index: int) -> Callable[[Position], Position]:
        return lambda at: [*at[:axis], index, *at[axis:]]

    shape = (*parts[0].shape[:axis], len(parts), *parts[0].shape[axis:])
    return assembled(b, shape, [(part, at_layer(index)) for index, part in enumerate(parts)])


def _tile(b: Builder, equation: Equation, x: Tensor) -> Tensor:
    for axis, times in enumerate(equation.params["reps"]):
        x = _joined(b, [computed(b, x)] * times, axis)
    return x


def _pad(b: Builder, equation: Equation, x: Tensor, filler: Tensor) -> Tensor:
    shape, config = _shape(equation), equation.params["padding_config"]
    if any(min(before, after) < 0 for before, after, _ in config):
        raise Unsupported("pad by a negative width")

    def place(at: Position) -> list[Index]:
        return [
            b.affine(int(before), [(int(gap) + 1, index)])
            for (before, _, gap), index in zip(config, at, strict=True)
        ]

    return assembled(b, shape, [(view(b, filler, shape, lambda _: ()), list), (x, place)])


def _iota(b: Builder, equation: Equation) -> Tensor:
    axis, kind = equation.params["dimension"], kind_of(equation.params["dtype"])
    element = lambda at: arithmetic.convert(b, INT, b.as_value(at[axis]), kind)  # noqa: E731
    return tabulate(b, _shape(equation), kind, element, costly=False)


def _unset(b: Builder, equation: Equation) -> Tensor:
    """JAX's placeholder for what a branch leaves undefined."""
    zero = known(b, 0, equation.outvars[0].aval.dtype)
    return view(b, zero, _shape(equation), lambda _: ())


def _clamped(b: Builder, start: Value, kind: str, highest: int) -> Index:
    """As in XLA, a window is moved inside its array. So no lane can read outside it."""
    wide = arithmetic.convert(b, kind, start, INT)
    inside = arithmetic.clamp(b, INT, constant(0, INT), wide, constant(highest, INT))
    if start in b.uniform:
        b.uniform.add(inside)
    return b.as_index(inside) if highest else 0


def _starts(b: Builder, starts: Sequence[Tensor], whole: Shape, part: Shape) -> list[Index]:
    return [
        _clamped(b, start.at(()), start.kind, size - length)
        for start, size, length in zip(starts, whole, part, strict=True)
    ]


def _dynamic_slice(b: Builder, equation: Equation, x: Tensor, *starts: Tensor) -> Tensor:
    shape = _shape(equation)
    return _window(b, computed(b, x), shape, _starts(b, starts, x.shape, shape), [1] * len(shape))


def _dynamic_update(b: Builder, _: Equation, x: Tensor, update: Tensor, *starts: Tensor) -> Tensor:
    corner, update = _starts(b, starts, x.shape, update.shape), computed(b, update)

    def element(at: Position) -> Value:
        covered: Value = constant(True, BOOL)
        within = []
        for index, start, length, size in zip(at, corner, update.shape, x.shape, strict=True):
            if length < size:
                offset = b.as_value(b.affine(0, [(1, index), (-1, start)]))
                index = _clamped(b, offset, INT, length - 1)
                covered = b.both(covered, arithmetic.equal(b, INT, offset, b.as_value(index)))
            within.append(index)
        return b.select(covered, x.kind, update.at(within), x.at(at))

    return tabulate(b, x.shape, x.kind, element)


def _gather(b: Builder, equation: Equation, x: Tensor, indices: Tensor) -> Tensor:
    """XLA's gather: each element comes from a window whose corner `indices` gives."""
    numbers, sizes = equation.params["dimension_numbers"], equation.params["slice_sizes"]
    x, indices = computed(b, x), computed(b, indices)
    dropped = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
    kept = [axis for axis in range(len(x.shape)) if axis not in dropped]
    fills = equation.params["mode"] == lax.GatherScatterMode.FILL_OR_DROP

    def element(at: Position) -> Value:
        batch = [index for axis, index in enumerate(at) if axis not in numbers.offset_dims]
        origin: list[Index] = [0] * len(x.shape)
        inside: Value = constant(True, BOOL)
        for entry, axis in enumerate(numbers.start_index_map):
            start = arithmetic.convert(b, indices.kind, indices.at([*batch, entry]), INT)
            origin[axis] = _clamped(b, start, INT, x.shape[axis] - sizes[axis])
            inside = b.both(inside, arithmetic.equal(b, INT, start, b.as_value(origin[axis])))
        paired = zip(
            numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True
        )
        for axis, source in paired:
            origin[axis] = batch[source]
        for axis, source in zip(kept, numbers.offset_dims, strict=True):
            origin[axis] = b.affine(0, [(1, origin[axis]), (1, at[source])])
        if not fills:
            return x.at(origin)
        filler = known(b, equation.params["fill_value"], equation.outvars[0].aval.dtype)
        return b.select(inside, x.kind, x.at(origin), filler.at(()))

    return tabulate(b, _shape(equation), x.kind, element)


def _scatter(combine: arithmetic.Rule) -> Callable[..., Tensor]:
    """XLA's scatter, for indices that are known now."""

    def rule(b: Builder, equation: Equation, x: Tensor, indices: Tensor, new: Tensor) -> Tensor:
        clips = equation.params["mode"] == lax.GatherScatterMode.CLIP
        targets = _targets(b, equation.params["dimension_numbers"], x, indices, new, clips)
        if is_small(x.shape):
            values = dict(zip(positions(x.shape), x.values, strict=True))
            for at, target in targets:
                values[target] = combine(b, x.kind, values[target], new.at(at))
            return Unrolled(b, x.shape, x.kind, list(values.values()))
        result = stored_copy(b, x)
        for at, target in targets:
            result.put(target, combine(b, x.kind, result.at(target), new.at(at)))
        return loaded(b, result)

    return rule


def _targets(
    b: Builder, numbers: Any, x: Tensor, indices: Tensor, new: Tensor, clips: bool
) -> list[tuple[Shape, Shape]]:
    """Each update's position, with the position that it changes."""
    dropped = (*numbers.inserted_window_dims, *numbers.operand_batching_dims)
    kept = [axis for axis in range(len(x.shape)) if axis not in dropped]
    windows = dict(zip(kept, numbers.update_window_dims, strict=True))
    room = [size - (new.shape[windows[k]] if k in windows else 1) for k, size in enumerate(x.shape)]
    targets = []
    for at in positions(new.shape):
        batch = [index for axis, index in enumerate(at) if axis not in numbers.update_window_dims]
        corner = np.zeros(len(x.shape), int)
        for entry, axis in enumerate(numbers.scatter_dims_to_operand_dims):
            start = b.as_index(
                arithmetic.convert(b, indices.kind, indices.at([*batch, entry]), INT)
            )
            if not isinstance(start, int):
                raise Unsupported("assignment at an index that varies")
            corner[axis] = start
        paired = numbers.operand_batching_dims, numbers.scatter_indices_batching_dims
        for axis, source in zip(*paired, strict=True):
            corner[axis] = batch[source]
        inside = np.clip(corner, 0, room)
        if clips or (inside == corner).all():
            inside[kept] += np.array([at[windows[axis]] for axis in kept], int)
            targets.append((at, tuple(inside.tolist())))
    return targets


RULES: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "squeeze": _reshape,
    "transpose": lambda b, e, x: _permuted(b, x, e.params["permutation"]),
    "rev": _reverse,
    "slice": _slice,
    "split": _split,
    "unstack": _unstack,
    "concatenate": lambda b, e, *parts: _joined(b, parts, e.params["dimension"]),
    "stack": lambda b, e, *parts: stacked(b, parts, e.params["axis"]),
    "tile": _tile,
    "pad": _pad,
    "iota": _iota,
    **dict.fromkeys(("empty", "empty2"), _unset),
    "dynamic_slice": _dynamic_slice,
    "dynamic_update_slice": _dynamic_update,
    "gather": _gather,
    "scatter": _scatter(lambda b, kind, old, new: new),
    "scatter-add": _scatter(arithmetic.add),
    "scatter-sub": _scatter(arithmetic.subtract),
    "scatter-mul": _scatter(arithmetic.multiply),
    "scatter-min": _scatter(arithmetic.minimum),
    "scatter-max": _scatter(arithmetic.maximum),
}
