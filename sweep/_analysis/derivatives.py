"""A model's derivatives, by autodiff, for code that is written in NumPy.

A `point` is the states followed by all the parameters.
"""

import hashlib
import itertools
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import compiling
from sweep._engine.clients import cpu_devices
from sweep._engine.system import System

LANES = 256


class Derivatives:
    def __init__(self, system: System, parameters: int) -> None:
        self._system, self._width = system, system.size + parameters

    def first(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The field and its Jacobian in states and parameters, at a point or at each of many."""
        if points.ndim == 1:
            both = self._at_one(points)
        else:
            padded = np.pad(points, ((0, -len(points) % LANES), (0, 0)), mode="edge")
            parts = [self._at_many(part) for part in padded.reshape(-1, LANES, self._width)]
            both = np.concatenate(parts)[: len(points)]
        return both[..., 0], both[..., 1:]

    def form(self, point: np.ndarray, *vectors: np.ndarray) -> np.ndarray:
        """The second or third derivative along two or three vectors, which may be complex."""
        total = np.zeros(self._system.size, complex)
        for factors in itertools.product((1, 1j), repeat=len(vectors)):
            rows = np.zeros((4, self._width))
            rows[0] = point
            for row, vector, factor in zip(rows[1:], vectors, factors, strict=False):
                row[: len(vector)] = np.real(vector / factor)
            total += np.prod(factors) * self._along(rows)[len(vectors) - 2]
        return total

    def _field(self, point: Array) -> Array:
        n = self._system.size
        return jnp.stack(self._system.equations(jnp.zeros(()), list(point[:n]), list(point[n:])))

    def _linear(self, point: Array) -> Array:
        return jnp.column_stack([self._field(point), jax.jacfwd(self._field)(point)])

    def _higher(self, rows: Array) -> Array:
        def first(point: Array) -> Array:
            return jax.jvp(self._field, (point,), (rows[1],))[1]

        def second(point: Array) -> Array:
            return jax.jvp(first, (point,), (rows[2],))[1]

        return jnp.stack(jax.jvp(second, (rows[0],), (rows[3],)))

    @cached_property
    def _at_one(self) -> Callable[[np.ndarray], np.ndarray]:
        return self._compiled("linear", self._linear)

    @cached_property
    def _at_many(self) -> Callable[[np.ndarray], np.ndarray]:
        return self._compiled("linear", jax.vmap(self._linear), LANES)

    @cached_property
    def _along(self) -> Callable[[np.ndarray], np.ndarray]:
        return self._compiled("higher", self._higher, 4)

    def _compiled(self, name: str, function: Any, *rows: int) -> Callable[[np.ndarray], np.ndarray]:
        name = f"{name} {_source_digest()} {self._system.fingerprint}"
        example = np.zeros((*rows, self._width))
        kernel = compiling.executable(name, function, (example,), cpu_devices(1)[0])

        def call(values: np.ndarray) -> np.ndarray:
            with jax.enable_x64(True):
                return np.asarray(kernel(values))

        return call


@cache
def _source_digest() -> str:
    """The cache of kernels notices changes to the engine's source alone."""
    return hashlib.sha256(Path(__file__).read_bytes()).hexdigest()
