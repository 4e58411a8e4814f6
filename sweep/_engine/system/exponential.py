"""The exponential that turns logarithms back into densities, twelve or more times a step.

It is held to a range in which it has no special cases, which makes it cheaper than `jnp.exp`.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine.thresholds import LOG_FLOOR

LOG_CEILING = 700.0
_LN2_HIGH, _LN2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_EXPONENT_BITS = 1.5 * 2**52 + 1023
"""Adding this to a whole number leaves its biased exponent in the lowest bits."""
_DEGREE = 11


def _coefficients() -> list[float]:
    """Taylor's series on the reduced range, economised to `_DEGREE`: it errs by under 1e-17."""
    half = math.log(2) / 2
    series = np.polynomial.Polynomial([1 / math.factorial(k) for k in range(_DEGREE + 6)])
    chebyshev = series.convert([-half, half], np.polynomial.Chebyshev).cutdeg(_DEGREE)
    return [1.0, 1.0, *chebyshev.convert(kind=np.polynomial.Polynomial).coef[2:].tolist()]


_COEFFICIENTS = _coefficients()


@jax.custom_jvp
@jax.jit
def exp(z: Array) -> Array:
    """`exp(z)` to rounding, with `z` held between `LOG_FLOOR` and `LOG_CEILING`."""
    z = jax.lax.clamp(LOG_FLOOR, z, LOG_CEILING)
    twos = jax.lax.round(z * (1 / math.log(2)), jax.lax.RoundingMethod.TO_NEAREST_EVEN)
    rest = z - twos * _LN2_HIGH - twos * _LN2_LOW
    square = rest * rest
    # Even and odd terms apart, as two short chains that the processor runs side by side.
    even, odd = jnp.asarray(_COEFFICIENTS[-2]), jnp.asarray(_COEFFICIENTS[-1])
    for k in range(_DEGREE - 3, -1, -2):
        even, odd = even * square + _COEFFICIENTS[k], odd * square + _COEFFICIENTS[k + 1]
    bits = jax.lax.bitcast_convert_type(twos + _EXPONENT_BITS, jnp.int64) << 52
    return (even + odd * rest) * jax.lax.bitcast_convert_type(bits, jnp.float64)


@exp.defjvp
def _exp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    value = exp(primals[0])
    return value, jnp.where(primals[0] > LOG_FLOOR, value, 0.0) * tangents[0]
