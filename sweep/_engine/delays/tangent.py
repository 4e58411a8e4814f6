"""The growth of a perturbation of the whole history, which gives Floquet and Lyapunov exponents.

A shift in time neither grows nor decays, and would hide whatever decays. So now and then the
tangent loses its part along the flow, in every step of the ring, and is scaled back to length one.
"""

import jax.numpy as jnp
from jax import Array

from sweep._engine.delays.field import DelayField, columns
from sweep._engine.delays.past import Piece
from sweep._engine.delays.stepping import Run
from sweep._engine.linalg import TINY, generic_direction

_LOST = 1e-14
"""A tangent that shrinks this much at once has become rounding noise."""


def renormalised(
    field: DelayField, run: Run, weight: Array, keeps_time: Array
) -> tuple[Run, Array]:
    """With the e-folds by which the tangent had grown. States of no weight lose theirs."""
    own, horizon = columns(weight, field.remembered), run.t - field.longest

    def products(tangent: Array, flow: Array) -> Array:
        return jnp.stack([tangent @ tangent, tangent @ flow, flow @ flow])

    def add(_: Array, piece: Piece, total: Array) -> Array:
        start = jnp.maximum(piece.start, horizon)
        middle, share = (start + piece.end) / 2, jnp.maximum(piece.end - start, 0.0)
        pair = piece.at(middle)[1] * own, piece.derivative().at(middle)[0] * own
        return total + share / (field.longest + TINY) * products(*pair)

    present = products(run.w[1] * weight, run.slope[0] * weight)
    square, shared, speed = run.ring.walk(add, present, run.guess)
    along = jnp.where(keeps_time, 0.0, shared / (speed + TINY))
    length = jnp.sqrt(jnp.maximum(square - along * shared, _LOST * square))
    usable = (length > TINY**0.4) & (length < TINY**-0.4)

    def mended(copies: Array, flow: Array, weight: Array) -> Array:
        tangent = (copies[1] - along * flow) * (1 / length)
        return jnp.stack([copies[0], jnp.where(usable & (weight > 0), tangent, 0.0)])

    def mended_piece(piece: Piece) -> Piece:
        pairs = zip(piece.terms, piece.derivative().terms, strict=True)
        return piece._replace(terms=tuple(mended(term, flow[0], own) for term, flow in pairs))

    def rewrite(step: Array, piece: Piece, token: Array) -> Array:
        return run.ring._replace(token=token).write(step, mended_piece(piece)).token

    w = mended(run.w, run.slope[0], weight)
    w = jnp.where(usable, w, jnp.stack([w[0], seed(weight)]))
    ring = run.ring._replace(token=run.ring.walk(rewrite, run.ring.token, run.guess))
    growth = jnp.log(jnp.where(usable, length, _LOST))
    return run._replace(w=w, ring=ring, is_stale=growth == growth), growth


def seed(weight: Array) -> Array:
    return jnp.where(weight > 0, generic_direction(len(weight)) / weight, 0.0)
