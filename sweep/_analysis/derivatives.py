"""A model's derivatives, by autodiff, for code that is written in NumPy.

A `point` is the states followed by all the parameters.
"""

import itertools
import math
from collections.abc import Callable
from functools import cached_property, partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._backend import kernel
from sweep._backend.table import Layout
from sweep._backend.task import Task
from sweep._engine import linalg
from sweep._engine.system.equations import Equations


class Derivatives:
    def __init__(self, equations: Equations) -> None:
        self._equations, self._width = equations, equations.states + equations.params

    def first(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The field and its Jacobian in states and parameters, at a point or at each of many."""
        both = self._at_points(points)
        return both[..., 0], both[..., 1:]

    def form(self, point: np.ndarray, *vectors: np.ndarray) -> np.ndarray:
        """The second or third derivative along two or three vectors, which may be complex."""
        factors = np.array(list(itertools.product((1, 1j), repeat=len(vectors))))
        rows = np.zeros((len(factors), 4, self._width))
        rows[:, 0] = point
        for k, vector in enumerate(vectors):
            rows[:, k + 1, : len(vector)] = np.real(vector / factors[:, k, None])
        return factors.prod(axis=1) @ self._along(rows)[:, len(vectors) - 2]

    @cached_property
    def _at_points(self) -> Callable[[np.ndarray], np.ndarray]:
        return self._compiled("linear", _linear, (self._width,))

    @cached_property
    def _along(self) -> Callable[[np.ndarray], np.ndarray]:
        return self._compiled("higher", _higher, (4, self._width))

    def _compiled(
        self, name: str, function: Callable[..., Array], shape: tuple[int, ...]
    ) -> Callable[[np.ndarray], np.ndarray]:
        """`function` of an array of that shape, or of each of many along a first axis."""
        task = Task(name, partial(function, self._equations))
        compiled = kernel.compiled(task, Layout.of_one(None), Layout.of_one(np.zeros(shape)))
        (result, _), nothing, rows = compiled.results.leaves[0], np.zeros(0), math.prod(shape)

        def call(values: np.ndarray) -> np.ndarray:
            table = np.ascontiguousarray(values.reshape(-1, rows).T, float)
            results = compiled(nothing, table, lambda: None)
            return results.T.reshape(values.shape[: -len(shape)] + result)

        return call


def _field(equations: Equations, point: Array) -> Array:
    n, values = equations.states, jnp.unstack(point)
    return jnp.stack(equations(jnp.zeros(()), values[:n], values[n:]))


def _linear(equations: Equations, _: None, point: Array) -> Array:
    return jnp.column_stack(linalg.jacobian(partial(_field, equations), point))


def _higher(equations: Equations, _: None, rows: Array) -> Array:
    def first(point: Array) -> Array:
        return jax.jvp(partial(_field, equations), (point,), (rows[1],))[1]

    def second(point: Array) -> Array:
        return jax.jvp(first, (point,), (rows[2],))[1]

    return jnp.stack(jax.jvp(second, (rows[0],), (rows[3],)))
