"""Choices between values that a kernel has already computed."""

from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

T = TypeVar("T")


def choose(condition: Array, chosen: T, other: T) -> T:
    """One of two records."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), chosen, other)


def first_of(*cases: tuple[Array, int]) -> Array:
    """The code of the first case that holds, or 0."""
    code = jnp.zeros((), np.int32)
    for holds, name in reversed(cases):
        code = jax.lax.select(holds, np.int32(name), code)
    return code
