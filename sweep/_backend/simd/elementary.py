"""Elementary functions as plain JAX arithmetic, so that they vectorise where libm would not.

Each reduces its argument to a short range and sums a series there. They are right to a few units
in the last place, and follow C on zeros, subnormals, infinities and NaN.
"""

import math
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

LARGEST_ANGLE = 2.0**28
"""Past this, `sin` and `cos` cannot reduce their argument exactly."""
_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_HALF_PI = (1.570796251296997, 7.549789415861596e-08, 5.390302529957765e-15, 3.282003542873501e-22)
"""In parts, of which the first three have 24 bits, so that their multiples are exact."""
_WHOLE = 1.5 * 2**52
"""Adding this to a whole number leaves it in the lowest bits."""
_MANTISSA, _BIAS = 52, 1023
_EXPM1 = [1 / math.factorial(k) for k in range(2, 14)]
_ATANH = [2 / k for k in range(3, 25, 2)]
_SIN = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9)]
_COS = [(-1) ** k / math.factorial(2 * k) for k in range(1, 9)]


def _series(x: Array, coefficients: Sequence[float]) -> Array:
    """Even and odd terms apart, as two short chains that the processor runs side by side."""
    square, sums = lax.mul(x, x), []
    for terms in (coefficients[::2], coefficients[1::2]):
        total: Array | float = terms[-1]
        for term in reversed(terms[:-1]):
            total = lax.add(lax.mul(total, square), term)
        sums.append(total)
    return lax.add(sums[0], lax.mul(sums[1], x))


def _bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, np.int64)


def _number(bits: Array) -> Array:
    return lax.bitcast_convert_type(bits, np.float64)


def _nearest(x: Array) -> Array:
    return lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)


def _power_of_two(whole: Array) -> Array:
    return _number(_bits(whole + (_WHOLE + _BIAS)) << _MANTISSA)


def _leading_half(x: Array) -> Array:
    """The first 26 bits, whose products are exact."""
    return _number(_bits(x) & -(2**27))


def _reduced_exp(x: Array, extra: Array | float = 0.0) -> tuple[Array, Array]:
    """k and r with `exp(x + extra) = 2^k (1 + r)`."""
    twos = _nearest((x + extra) * (1 / math.log(2)))
    rest = (x - twos * _LN2_HIGH) + (extra - twos * _LN2_LOW)
    return twos, rest + rest * rest * _series(rest, _EXPM1)


def exp(x: Array, extra: Array | float = 0.0) -> Array:
    twos, rest = _reduced_exp(lax.clamp(-760.0, x, 720.0), extra)
    # In two factors, since one could not reach the subnormals or overflow.
    half = lax.floor(twos * 0.5)
    return (1 + rest) * _power_of_two(half) * _power_of_two(twos - half)


def expm1(x: Array) -> Array:
    twos, rest = _reduced_exp(lax.clamp(-60.0, x, 720.0))
    quarter = _power_of_two(lax.min(twos - 2, float(_BIAS)))
    return lax.select(twos == 0, rest, 4 * (quarter * rest + (quarter - 0.25)))


def _reduced_log(x: Array) -> tuple[Array, Array]:
    """k and m with `x = 2^k m`, and m within a factor of the root of 2 from 1."""
    subnormal = x < 2.0**-1022
    bits = _bits(lax.select(subnormal, x * 2.0**54, x))
    twos = (bits - int(np.float64(0.5**0.5).view(np.int64))) >> _MANTISSA
    whole = _number(twos + int(np.float64(_WHOLE).view(np.int64))) - _WHOLE
    return lax.select(subnormal, whole - 54, whole), _number(bits - (twos << _MANTISSA))


def _with_limits_of_log(x: Array, value: Array) -> Array:
    at_or_below_zero = jnp.where(x == 0, -np.inf, np.nan)
    return jnp.where(x > 0, lax.select(x < np.inf, value, x), at_or_below_zero)


def log(x: Array) -> Array:
    twos, m = _reduced_log(x)
    s = (m - 1) / (m + 1)
    rest = s * (s * s * _series(s * s, _ATANH) - (m - 1)) + twos * _LN2_LOW
    return _with_limits_of_log(x, twos * _LN2_HIGH + ((m - 1) + rest))


def log1p(x: Array) -> Array:
    rounded = 1 + x
    lost = jnp.where((rounded > 0) & (rounded < np.inf), (x - (rounded - 1)) / rounded, 0.0)
    return log(rounded) + lost


def _long_log(x: Array) -> tuple[Array, Array]:
    """The logarithm as a 26-bit part and the rest, since a large power magnifies its error."""
    twos, m = _reduced_log(x)
    inverse, below = 1 / (m + 1), _leading_half(m + 1)
    s = (m - 1) * inverse
    lead = _leading_half(s)
    trail = (((m - 1) - lead * below) - lead * (m - (below - 1))) * inverse
    rest = 2 * trail + s * s * s * _series(s * s, _ATANH) + twos * _LN2_LOW
    high = _leading_half(twos * _LN2_HIGH + 2 * lead + rest)
    return high, ((twos * _LN2_HIGH - high) + 2 * lead) + rest


def power(x: Array, y: Array) -> Array:
    size = lax.abs(x)
    high, low = _long_log(size)
    rough, lead = y * _with_limits_of_log(size, high), _leading_half(y)
    moderate = lax.abs(rough) < 750
    extra = jnp.where(moderate, (y - lead) * high + y * low, 0.0)
    value = exp(lax.select(moderate, lead * high, rough), extra)
    value = jnp.where((y == 0) | (size == 1) & ((x == 1) | (y == y)), 1.0, value)
    whole = lax.floor(y) == y
    odd = whole & (lax.floor(y * 0.5) != y * 0.5)
    value = lax.select(odd & (_bits(x) < 0), -value, value)
    return jnp.where((x < 0) & (size < np.inf) & ~whole, np.nan, value)


def _shifted_sine(x: Array, quarter_turns: int) -> Array:
    turns = _nearest(x * (2 / math.pi))
    for part in _HALF_PI:
        x = x - turns * part
    quadrant, square = _bits(turns + (_WHOLE + quarter_turns)), x * x
    sine, cosine = x + x * square * _series(square, _SIN), 1 + square * _series(square, _COS)
    value = lax.select(quadrant & 1 == 0, sine, cosine)
    return lax.select(quadrant & 2 == 0, value, -value)


def sin(x: Array) -> Array:
    return _shifted_sine(x, 0)


def cos(x: Array) -> Array:
    return _shifted_sine(x, 1)


def tanh(x: Array) -> Array:
    rise = expm1(2 * lax.clamp(-20.0, x, 20.0))
    return rise / (rise + 2)


def cosh(x: Array) -> Array:
    root = exp(lax.abs(x) * 0.5)  # the whole would overflow too soon
    return 0.5 * root * root + 0.5 / (root * root)


def sinh(x: Array) -> Array:
    rise = expm1(lax.abs(x) * 0.5)
    return lax.sign(x) * (0.5 * rise * (1 + 1 / (1 + rise))) * (1 + rise + 1 / (1 + rise))


def logistic(x: Array) -> Array:
    return 1 / (1 + exp(-x))
