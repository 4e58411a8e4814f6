"""Choices between values that a kernel has already computed."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

T = TypeVar("T")


def choose(condition: Array, chosen: T, other: T) -> T:
    """One of two records."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), chosen, other)


def blank(function: Callable[..., T], *args: Any) -> T:
    """Zeros in the shape of a function's result."""
    shapes = jax.eval_shape(function, *args)
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), shapes)


def first_of(*cases: tuple[Any, int]) -> Array:
    """The code of the first case that holds, or 0."""
    code = jnp.zeros((), np.int32)
    for holds, name in reversed(cases):
        code = jax.lax.select(holds, np.int32(name), code)
    return code
