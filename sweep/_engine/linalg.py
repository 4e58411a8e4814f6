"""Linear algebra on many small matrices at once.

LAPACK takes microseconds for each 3 x 3 matrix and may leave a GPU for the host. These routines
use elementwise operations alone, so they vectorise across lanes on any device.
"""

import operator
from collections.abc import Callable, Iterable
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine.fences import fence

TINY = 1e-300
_LARGEST_UNROLLED = 4


def sum_of(terms: Iterable[Array]) -> Array:
    return reduce(operator.add, terms)


def total(rows: Array) -> Array:
    """Sum over the first axis. Unlike `jnp.sum`, this fuses with its neighbours."""
    return sum_of(list(rows))


def largest(rows: Array) -> Array:
    return reduce(jnp.maximum, list(rows))


def every(rows: Array) -> Array:
    return reduce(operator.and_, list(rows))


def dot(a: Array, b: Array) -> Array:
    return total(a * b)


def norm(vector: Array) -> Array:
    return jnp.sqrt(dot(vector, vector))


def eye(like: Array) -> Array:
    """The identity, shaped to broadcast against the matrices `like`."""
    rows = jax.lax.broadcasted_iota(np.int32, like.shape[:2] + (1,) * (like.ndim - 2), 0)
    return (rows == jnp.swapaxes(rows, 0, 1)).astype(like.dtype)


def diagonal(matrix: Array) -> Array:
    return jnp.stack([matrix[i, i] for i in range(len(matrix))])


def trace(matrix: Array) -> Array:
    return total(diagonal(matrix))


def transpose(matrix: Array) -> Array:
    return jnp.swapaxes(matrix, 0, 1)


def matvec(matrix: Array, vector: Array) -> Array:
    return sum_of(matrix[:, k] * vector[k] for k in range(len(vector)))


def matmul(a: Array, b: Array) -> Array:
    return fence(sum_of(a[:, k, None] * b[None, k] for k in range(len(b))))


def rescale(matrix: Array, scale: Array) -> Array:
    """The same linear map, acting on states measured in units of `scale`."""
    return matrix * (scale[None] / scale[:, None])


def fastest_rate(matrix: Array) -> Array:
    """Roughly the largest eigenvalue's modulus, whatever the units of each state."""
    return jnp.sqrt(total(total(jnp.abs(matrix * transpose(matrix)))))


def jacobian(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """The value and the Jacobian of a function that treats its lanes independently."""
    value, linear = jax.linearize(function, x)
    basis = jnp.broadcast_to(eye(jnp.empty((len(x), *x.shape))), (len(x), *x.shape))
    return value, fence(jax.vmap(linear, out_axes=1)(basis))


def eliminate(matrix: Array, columns: Array) -> tuple[Array, Array]:
    """Solve `matrix @ x = columns` with row pivoting. Also gives the determinant's sign."""
    n = len(matrix)
    row = np.arange(n).reshape((n,) + (1,) * (matrix.ndim - 2))

    def clear_column(k: int | Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, sign = carry
        best, chosen = jnp.full(sign.shape, -1.0), jnp.zeros(sign.shape)
        for r in range(k if isinstance(k, int) else 0, n):
            height = jnp.where(r >= k, jnp.abs(table[r, k]), -1.0)
            best, chosen = jnp.maximum(best, height), jnp.where(height > best, r, chosen)
        is_chosen = (row == fence(chosen))[:, None]
        pivot_row = fence(total(jnp.where(is_chosen, table, 0.0)))
        unit_row = fence(pivot_row * (1 / pivot_row[k]))
        swapped = jnp.where(is_chosen, table[k], table)
        table = jnp.where((row == k)[:, None], unit_row, swapped - swapped[:, k, None] * unit_row)
        return fence(table), sign * jnp.sign(pivot_row[k]) * jnp.where(chosen == k, 1, -1)

    columns = jnp.broadcast_to(columns, columns.shape[:2] + matrix.shape[2:])
    carry = fence(jnp.concatenate([matrix, columns], axis=1)), jnp.ones(matrix.shape[2:])
    if n <= _LARGEST_UNROLLED:
        for k in range(n):
            carry = clear_column(k, carry)
    else:
        carry = jax.lax.fori_loop(0, n, clear_column, carry)
    return carry[0][:, n:], carry[1]


def solve(matrix: Array, vector: Array) -> Array:
    return eliminate(matrix, vector[:, None])[0][:, 0]


def inverse(matrix: Array) -> Array:
    return eliminate(matrix, eye(matrix))[0]


class Dominant(NamedTuple):
    """The eigenvalue of largest modulus."""

    log_modulus: Array
    real: Array
    imaginary: Array
    """Zero for a real eigenvalue. For a complex pair, both parts are only rough."""


def dominant(matrix: Array, squarings: int) -> Dominant:
    """By repeated squaring. The error in the logarithm is of order `2 ** -squarings`."""

    def normalised(power: Array) -> tuple[Array, Array]:
        size = fence(largest(largest(jnp.abs(power))) + TINY)
        return fence(power * (1 / size)), jnp.log(size)

    def square(_: int, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        power, log_modulus, weight = carry
        # Two squarings between normalisations cannot overflow, and halve their cost.
        power = matmul(power, power)
        power, log_size = normalised(matmul(power, power))
        return power, log_modulus + weight * log_size, weight / 4

    start = (*normalised(matrix), jnp.asarray(0.25))
    power, log_modulus, _ = jax.lax.fori_loop(0, squarings // 2, square, start)
    image, mass = matmul(matrix, power), total(total(power**2)) + TINY
    real = fence(total(total(image * power)) / mass)
    return Dominant(log_modulus, real, jnp.sqrt(total(total((image - real * power) ** 2)) / mass))


def short_flow(matrix: Array) -> tuple[Array, Array]:
    """`exp(matrix * time)` and `time`, for a time short enough that a Taylor series is exact."""
    time = fence(1 / (16 * largest(total(jnp.abs(matrix))) + TINY))
    small, flow = fence(matrix * time), eye(matrix) + matrix * (time / 6)
    for order in (5, 4, 3, 2, 1):
        flow = eye(matrix) + matmul(small, flow) / order
    return flow, time


def lyapunov_form(flow: Array, time: Array, doublings: int) -> Array:
    """P with `A'P + PA = -I`, from the `short_flow` of a stable A, by Smith's doubling."""

    def double(carry: tuple[int, Array, Array]) -> tuple[int, Array, Array]:
        count, form, power = carry
        form = form + matmul(transpose(power), matmul(form, power))
        power = matmul(power, power)
        # Exact zeros, so that waiting for a slower lane leaves this lane's form unchanged.
        size = largest(largest(jnp.abs(power)))
        return count + 1, form, jnp.where((size > 1e-3) & (size < 1e30), power, 0.0)

    def unfinished(carry: tuple[int, Array, Array]) -> Array:
        return (carry[0] < doublings) & jnp.any(carry[2] != 0)

    # The integral over the first short flow, by Simpson's rule.
    step = flow - eye(flow)
    half = eye(flow) + step / 2 - matmul(step, step) / 8
    first = (
        (eye(flow) + 4 * matmul(transpose(half), half) + matmul(transpose(flow), flow)) * time / 6
    )
    return jax.lax.while_loop(unfinished, double, (0, first, flow))[1]


def null_projector(matrix: Array, width: Array | float) -> Array:
    """The spectral projector onto the eigenvalues that lie well within `width` of zero."""

    def purify(_: int, projector: Array) -> Array:
        square = matmul(projector, projector)
        return 3 * square - 2 * matmul(square, projector)

    return jax.lax.fori_loop(0, 4, purify, width * inverse(width * eye(matrix) - matrix))
