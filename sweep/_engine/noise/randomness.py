"""Random numbers that are a function of their place: a seed, a point, a path and a count.

Nothing is carried from one number to the next, so no lane, tile or worker can affect another's.
The bits are those of Threefry-2x64 with 20 rounds (Salmon, Moraes, Dror and Shaw 2011), in signed
integers, whose sums wrap round in the same way. Box and Muller's transform makes them normal, as
far out as 8.5 standard deviations.
"""

import math
from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweep._arrays import A

_ROUNDS = 20
_ROTATIONS = (16, 42, 12, 31, 16, 32, 24, 21)
_PARITY = 0x1BD11BDAA9FC1A22
_BITS_OF_ONE, _SPARE_BITS = 1023 << 52, 12


class Stream(NamedTuple, Generic[A]):
    """Whose numbers these are. The seed is in halves, since a kernel's inputs pass as floats."""

    seed_high: A
    seed_low: A
    point: A
    path: A


def threefry(key: tuple[Array, Array], counter: tuple[Array, Array]) -> tuple[Array, Array]:
    keys = (*key, key[0] ^ key[1] ^ _PARITY)
    a, b = counter[0] + keys[0], counter[1] + keys[1]
    for done in range(1, _ROUNDS + 1):
        turn = _ROTATIONS[(done - 1) % len(_ROTATIONS)]
        a = a + b
        b = ((b << turn) | _shifted_down(b, 64 - turn)) ^ a
        if done % 4 == 0:
            k = done // 4
            a, b = a + keys[k % 3], b + (keys[(k + 1) % 3] + k)
    return a, b


def normals(stream: Stream[Array], draw: Array, count: int) -> list[Array]:
    """`count` standard normal numbers. Each `draw`, from 0 up, gives others."""
    pairs, numbers = math.ceil(count / 2), []
    for u, v in _uniform_pairs(stream, draw * pairs, pairs):
        radius, angle = jnp.sqrt(-2 * jnp.log(u)), 2 * math.pi * v
        numbers += [radius * jnp.cos(angle), radius * jnp.sin(angle)]
    return numbers[:count]


def uniforms(stream: Stream[Array], count: int) -> Array:
    """The `count` numbers between 0 and 1 that a path has beside its normal ones."""
    pairs = math.ceil(count / 2)
    found = _uniform_pairs(stream, jnp.asarray(-pairs), pairs)
    return jnp.stack([number for pair in found for number in pair][:count])


def _uniform_pairs(stream: Stream[Array], first: Array, pairs: int) -> list[tuple[Array, Array]]:
    key = ((stream.seed_high << 32) | stream.seed_low, stream.point)
    words = threefry(key, (stream.path, first + np.arange(pairs)))
    return list(zip(*(jnp.unstack(_uniform(word)) for word in words), strict=True))


def _uniform(bits: Array) -> Array:
    """The middle of one of 2^52 equal parts of the interval, so never 0 or 1."""
    one_to_two = _shifted_down(bits, _SPARE_BITS) | _BITS_OF_ONE
    return lax.bitcast_convert_type(one_to_two, np.float64) - (1 - 2.0**-53)


def _shifted_down(bits: Array, by: int) -> Array:
    return lax.shift_right_logical(bits, np.int64(by))
