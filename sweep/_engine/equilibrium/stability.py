"""The linear stability of an equilibrium, and the invasion rates of the populations it lacks."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine import linalg
from sweep._engine.equilibrium.newton import neutral_rate
from sweep._engine.linalg import TINY, eye
from sweep._engine.system.field import Field
from sweep._engine.system.system import System

SQUARINGS = 46
_LATER = np.array([1.0, 10.0, 100.0, 1e4])
"""E-folds of further decline at which ratio-dependent rates are tried."""


class Linearisation(NamedTuple):
    matrix: Array
    """The Jacobian in units of the states' scales."""
    rate: Array
    """Its size, against which the exponent's sign is judged."""
    pull: Array
    """A rate faster than any other, given to the directions that are to be ignored."""
    flow: Array
    time: Array
    """With `flow`, the linear flow over a short time."""
    neutral: Array
    """The number of zero eigenvalues."""
    slow: Array
    """Each state's part in those."""
    exponent: Array
    """The leading eigenvalue's real part, neutral directions aside."""


def linearise(
    system: System, t: Array, matrix: Array, aside: Array, fastest: Array
) -> Linearisation:
    """`aside` marks the states to leave out."""
    matrix = linalg.without(aside, matrix)
    rate = linalg.column_norm(matrix)
    # Vanishing populations that stay in the matrix bring their rounding noise with them.
    slowest = neutral_rate(system, t, jnp.maximum(fastest, linalg.fastest_rate(matrix)))
    pull = 2 * rate + 1e3 * slowest
    matrix = matrix - eye(matrix) * aside * pull
    projector = linalg.null_projector(matrix, slowest)
    flow, time = linalg.short_flow(matrix - pull * projector)
    exponent = linalg.dominant(flow, SQUARINGS).log_modulus / time
    neutral = jnp.round(linalg.trace(projector))
    exponent = jnp.where(aside.sum() + neutral < system.size, exponent, -jnp.inf)
    return Linearisation(
        matrix, rate, pull, flow, time, neutral, linalg.diagonal(projector), exponent
    )


def invasion_rate(field: Field, t: Array, w: Array, x: Array, dying: Array) -> Array:
    """The highest growth rate of a dying population, beside the equilibrium `x` of the rest."""
    rates = field.per_capita(t, x)
    if field.system.ratio_dependent:
        # Falling at different rates changes their ratios, which may turn a fall into a recovery.
        heading = jnp.where(dying, rates, 0.0)
        future = w + _LATER[:, None] * heading / (jnp.abs(heading).max() + TINY)
        states = jnp.where(dying, field.system.physical(future), x)
        rates = jnp.maximum(
            rates, linalg.each(lambda x: field.per_capita(t, x), states).max(axis=0)
        )
    return jnp.where(dying, rates, -jnp.inf).max()
