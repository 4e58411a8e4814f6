"""Turing instability: the fastest growth of a wave about a sink, over all wavenumbers.

A wave of wavenumber k grows as the rightmost eigenvalue of J - k^2 D. However narrow the band in
which that is positive, its peak is broad in log k. So a scan finds the peaks, from the k at which
diffusion begins to matter to that at which it rules, and golden sections climb the highest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import Flags, Floats, States
from sweep._backend import kernel
from sweep._backend.task import Task
from sweep._engine import linalg
from sweep._engine.system.equations import Equations, parameters
from sweep._engine.thresholds import TRACE

_SCANNED, _PEAKS, _SECTIONS, _SQUARINGS = 64, 2, 22, 44
_BELOW, _ABOVE, _IMMOBILE = 1e-5, 1e2, 1e7
"""The scan's ends, as multiples of the k^2 at which diffusion is as fast as the reactions: for the
quickest state, for the slowest, and at the most."""
_GOLDEN = (5**0.5 - 1) / 2
_ROUNDING, _AT_REST = 1e-12, 1e-6
_ASIDE = 10.0


class Sinks(NamedTuple):
    t: Floats
    x: States
    aside: Flags
    """The states that take no part: absent populations and running totals."""
    params: Floats


@dataclass(frozen=True)
class Diffusion:
    equations: Equations
    entries: Equations
    places: tuple[tuple[int, int], ...]
    """The row and the column of each of `entries` in D."""

    def fastest_waves(self, sinks: Sinks) -> tuple[Floats, Floats]:
        """Their growth rates and wavenumbers. Both are infinite where growth has no bound."""
        return kernel.run(Task("turing", self._peak, light=self.equations.states <= 2), None, sinks)

    def matrices(self, sinks: Sinks) -> tuple[Floats, Floats]:
        """J and D, as (row, column, point)."""
        return kernel.run(Task("dispersion", self._matrices), None, sinks)

    def _matrices(self, _: None, sink: tuple[Array, ...]) -> tuple[Array, Array]:
        t, x, aside, params = *sink[:3], parameters(sink[3])

        def field(x: Array) -> Array:
            return jnp.stack(self.equations(t, jnp.unstack(x), params))

        (f, jacobian), vanished = linalg.jacobian(field, x), jnp.abs(x) <= TRACE
        # On a switch the field has no zero. Where rare populations' ratios matter, no Jacobian.
        rests = aside | vanished | (jnp.abs(f) <= _AT_REST * jnp.abs(jacobian) @ jnp.abs(x))
        jacobian = linalg.without(aside, jacobian)
        other = linalg.jacobian(field, jnp.where(vanished, x / np.arange(2, len(x) + 2), x))[1]
        change = jnp.abs(linalg.without(aside, other) - jacobian).max()
        smooth = change <= _AT_REST * jnp.abs(jacobian).max()
        jacobian = jnp.where(rests.all() & smooth, jacobian, np.nan)
        jacobian -= jnp.diag(aside * _ASIDE * linalg.fastest_rate(jacobian))
        given = dict(zip(self.places, self.entries(t, jnp.unstack(x), params), strict=True))
        size = range(len(x))
        diffusion = jnp.array([[given.get((i, j), 0.0) for j in size] for i in size])
        return jacobian, linalg.without(aside, diffusion)

    def _peak(self, _: None, sink: tuple[Array, ...]) -> tuple[Array, Array]:
        jacobian, diffusion = self._matrices(None, sink)
        rate, first, last = scanned_range(jacobian, diffusion)
        spacing = (last - first) / (_SCANNED - 1)

        def growth(log_square: Array) -> Array:
            return _abscissa(jacobian - jnp.exp(log_square) * diffusion)

        scan = jax.lax.map(lambda k: growth(first + k * spacing), np.arange(float(_SCANNED)))
        is_peak = (scan[1:-1] > scan[:-2]) & (scan[1:-1] >= scan[2:])

        def climb(_: int, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            heights, best, place = carry
            k = heights.argmax()
            top, at = _highest(growth, first + k * spacing, first + (k + 2) * spacing)
            higher = (top > best + _ROUNDING * rate) & (heights.max() > -np.inf)
            heights = jnp.where(np.arange(_SCANNED - 2) == k, -np.inf, heights)
            return heights, jnp.where(higher, top, best), jnp.where(higher, at, place)

        start = jnp.where(is_peak, scan[1:-1], -np.inf), _abscissa(jacobian), first - np.inf
        _, best, place = jax.lax.fori_loop(0, _PEAKS, climb, start)
        # With a state that does not move, ever shorter waves may grow ever so slightly faster.
        still_rises = scan[-1] > best + _ROUNDING * _IMMOBILE * rate
        unbounded = _abscissa(-diffusion) > _ROUNDING**0.5 * linalg.fastest_rate(diffusion)
        unbounded |= still_rises & (scan[-1] > _ABOVE * rate)
        best = jnp.where(unbounded, np.inf, jnp.where(still_rises, scan[-1], best))
        wavenumber = jnp.where(unbounded | still_rises, np.inf, jnp.exp(place / 2))
        best = jnp.where(jnp.abs(best) < _ROUNDING * rate, 0.0, best)
        return best + 0 * rate, wavenumber + 0 * rate


def scanned_range(jacobian: Array, diffusion: Array) -> tuple[Array, Array, Array]:
    """The reactions' fastest rate, and the least and the greatest log k^2 that can matter."""
    rate, spread = linalg.fastest_rate(jacobian), linalg.fastest_rate(diffusion)
    even, slowness = rate / jnp.where(spread > 0, spread, 1.0), linalg.inverse(diffusion)
    ruled = linalg.fastest_rate(slowness @ jacobian) + rate * linalg.fastest_rate(slowness)
    last = jnp.where(_ABOVE * ruled < _IMMOBILE * even, _ABOVE * ruled, _IMMOBILE * even)
    return rate, jnp.log(_BELOW * even), jnp.log(last)


def _abscissa(matrix: Array) -> Array:
    """The largest real part of an eigenvalue."""
    if len(matrix) == 1:
        return matrix[0, 0]
    if len(matrix) > 2:
        flow, time = linalg.short_flow(matrix)
        return linalg.dominant(flow, _SQUARINGS).log_modulus / time
    (a, b), (c, d) = matrix
    half, square = (a + d) / 2, ((a - d) / 2) ** 2 + b * c
    root = jnp.sqrt(jnp.maximum(square, 0.0))
    # Where the sum would cancel, from the determinant and the other root.
    return jnp.where((square > 0) & (half < 0), (a * d - b * c) / (half - root), half + root)


def _highest(function: Callable[[Array], Array], low: Array, high: Array) -> tuple[Array, Array]:
    """A peak between two places, and where it is."""

    def narrow(_: int, bracket: tuple[Array, ...]) -> tuple[Array, ...]:
        near, far, inner, height = bracket
        other = near + _GOLDEN * (far - near)
        higher = (new := function(other)) > height
        kept = jnp.stack([inner, far, other, new]), jnp.stack([other, near, inner, height])
        return tuple(jnp.unstack(jnp.where(higher, *kept)))

    inner = high - _GOLDEN * (high - low)
    *_, place, height = jax.lax.fori_loop(0, _SECTIONS, narrow, (low, high, inner, function(inner)))
    return height, place
