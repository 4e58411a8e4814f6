"""Linear algebra on small matrices, in plain arithmetic.

LAPACK takes microseconds for each 3 x 3 matrix, cannot work on several points at once, and may
leave a GPU for the host.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

TINY = 1e-300
_FEW = 4
"""Work is written out for up to this many rows. For more, it loops."""
_FEW_ELEMENTS = 36


def each(function: Callable[[Any], Any], rows: Array | np.ndarray) -> Any:
    """`function` of each row: side by side if there are few, which is quicker, or else in turn."""
    return jax.vmap(function)(rows) if rows.size <= _FEW_ELEMENTS else jax.lax.map(function, rows)


def norm(vector: Array) -> Array:
    return jnp.sqrt(vector @ vector)


def unit(vector: Array) -> Array:
    return vector / (norm(vector) + TINY)


def reciprocal(scale: Array) -> Array:
    """Zero for a state that has no scale."""
    return jnp.where(scale > 0, 1 / scale, 0.0)


def generic_direction(size: int) -> np.ndarray:
    """A unit offset that no symmetry of a model keeps to itself."""
    direction = np.cos(1.0 + np.arange(size) ** 2)
    return direction / np.linalg.norm(direction)


def eye(like: Array) -> np.ndarray:
    return np.eye(len(like))


def without(left_out: Array, matrix: Array) -> Array:
    """The matrix with zeros in the rows and columns of some states."""
    return jnp.where(left_out | left_out[:, None], 0.0, matrix)


def rescale(matrix: Array, scale: Array) -> Array:
    """The same linear map, acting on states measured in units of `scale`."""
    return matrix * (scale / scale[:, None])


@jax.jit
def fastest_rate(matrix: Array) -> Array:
    """Roughly the largest eigenvalue's modulus, whatever the units of each state."""
    return jnp.sqrt(jnp.abs(matrix * matrix.T).sum())


def column_norm(matrix: Array) -> Array:
    return jnp.abs(matrix).sum(axis=0).max()


def jacobian(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array]:
    """A function's value and its Jacobian."""
    value, linear = jax.linearize(function, x)
    return value, each(linear, eye(x)).T


@jax.jit
def eliminate(matrix: Array, columns: Array) -> tuple[Array, Array]:
    """Solve `matrix @ x = columns` by Gauss-Jordan elimination with row pivoting.

    Also gives the determinant's sign.
    """
    n = len(matrix)
    row = np.arange(n)

    def clear_column(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, sign = carry
        at_k = partial(jax.lax.dynamic_index_in_dim, index=k, keepdims=False)
        column, displaced = at_k(table, axis=1), at_k(table, axis=0)
        is_pivot = row == jnp.where(row >= k, jnp.abs(column), -1.0).argmax()
        pivot_row = jnp.where(is_pivot[:, None], table, 0.0).sum(axis=0)
        pivot = jnp.where(is_pivot, column, 0.0).sum()
        unit_row = pivot_row * (1 / pivot)
        swapped = jnp.where(is_pivot[:, None], displaced, table)
        multiples = jnp.where(is_pivot, at_k(column), column)[:, None] * unit_row
        table = jnp.where((row == k)[:, None], unit_row, swapped - multiples)
        return table, sign * jnp.sign(pivot) * jnp.where(at_k(is_pivot), 1.0, -1.0)

    start = jnp.concatenate([matrix, columns], axis=1), np.float64(1)
    table, sign = jax.lax.fori_loop(0, n, clear_column, start, unroll=n <= _FEW)
    return table[:, n:], sign


def solve(matrix: Array, vector: Array) -> Array:
    return eliminate(matrix, vector[:, None])[0][:, 0]


def inverse(matrix: Array) -> Array:
    return eliminate(matrix, eye(matrix))[0]


@jax.jit
def inverse_without_pivoting(matrix: Array) -> Array:
    """For a matrix whose diagonal leads, and a caller that notices when it does not.

    Swapping rows would mix the rounding errors of large states into those of tiny ones. This way
    the result is as accurate whatever the units of each state.
    """
    row = np.arange(len(matrix))

    def exchange(k: Array, table: Array) -> Array:
        at_k = partial(jax.lax.dynamic_index_in_dim, index=k, keepdims=False)
        column, is_k = at_k(table, axis=1), row == k
        unit_row = jnp.where(is_k, 1.0, at_k(table, axis=0)) * (1 / at_k(column))
        rest = jnp.where(is_k, 0.0, table) - column[:, None] * unit_row
        return jnp.where(is_k[:, None], unit_row, rest)

    return jax.lax.fori_loop(0, len(matrix), exchange, matrix, unroll=len(matrix) <= _FEW)


class Dominant(NamedTuple):
    """The eigenvalue of largest modulus."""

    log_modulus: Array
    real: Array
    imaginary: Array
    """Zero for a real eigenvalue. For a complex pair, both parts are only rough."""


@partial(jax.jit, static_argnums=1)
def dominant(matrix: Array, squarings: int) -> Dominant:
    """By repeated squaring. The error in the logarithm is of order `2 ** -squarings`."""

    def square(_: int, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        power, _last, log_modulus, weight = carry
        size = jnp.abs(power).max() + TINY
        normalised = power * (1 / size)
        # Two squarings between normalisations cannot overflow, and halve their cost.
        squared = normalised @ normalised
        return squared @ squared, normalised, log_modulus + weight * jnp.log(size), weight / 4

    start = (matrix, matrix, np.float64(0), np.float64(1))
    _, power, log_modulus, _ = jax.lax.fori_loop(0, squarings // 2 + 1, square, start)
    image, mass = matrix @ power, (power * power).sum() + TINY
    real = (image * power).sum() / mass
    return Dominant(log_modulus, real, jnp.sqrt(((image - real * power) ** 2).sum() / mass))


@jax.jit
def short_flow(matrix: Array) -> tuple[Array, Array]:
    """`exp(matrix * time)` and `time`, for a time short enough that a Taylor series is exact."""
    time = 1 / (16 * column_norm(matrix) + TINY)
    small = matrix * time

    def next_term(flow: Array, factor: Any) -> tuple[Array, None]:
        return eye(matrix) + small @ flow * factor, None

    return jax.lax.scan(next_term, eye(matrix) + small / 6, 1 / np.arange(5.0, 0, -1))[0], time


@jax.jit
def lyapunov_form(flow: Array, time: Array, doublings: int) -> Array:
    """P with `A'P + PA = -I`, from the `short_flow` of a stable A, by Smith's doubling."""
    Carry = tuple[Array, Array, Array]

    def double(carry: Carry) -> Carry:
        count, form, power = carry
        return count + 1, form + power.T @ (form @ power), power @ power

    def unfinished(carry: Carry) -> Array:
        size = jnp.abs(carry[2]).max()
        return (carry[0] < doublings) & (size > 1e-3) & (size < 1e30)

    # The integral over the first short flow, by Simpson's rule.
    step = flow - eye(flow)
    half = eye(flow) + step / 2 - step @ step / 8
    first = (eye(flow) + 4 * half.T @ half + flow.T @ flow) * (time / 6)
    return jax.lax.while_loop(unfinished, double, (jnp.zeros((), int), first, flow))[1]


@jax.jit
def null_projector(matrix: Array, width: Array | float) -> Array:
    """The spectral projector onto the eigenvalues that lie well within `width` of zero."""

    def purify(_: int, projector: Array) -> Array:
        square = projector @ projector
        return 3 * square - 2 * (square @ projector)

    return jax.lax.fori_loop(0, 4, purify, width * inverse(width * eye(matrix) - matrix))


def eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """Between kernels, by LAPACK: (order, point) from (row, column, point)."""
    finite = np.isfinite(matrices).all(axis=(0, 1))
    values = np.linalg.eigvals(np.moveaxis(np.where(finite, matrices, 0.0), -1, 0)).T
    return np.where(finite, values, np.nan)


def diagonal(matrix: Array) -> Array:
    return jax.lax.slice(matrix.ravel(), (0,), (matrix.size,), (len(matrix) + 1,))


def trace(matrix: Array) -> Array:
    return diagonal(matrix).sum()
