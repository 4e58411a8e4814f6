"""Equilibria on a threshold at which the field jumps.

On the threshold the state moves with Filippov's mixture of the fields of the two sides, and may
rest where that mixture is zero. Off it, the mixture is tilted so that the state nears the threshold
if both sides push towards it, and leaves if both push away. That gives one smooth field, whose
equilibria are found and followed like any others. They are real where both shares are positive.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._analysis.derivatives import Derivatives
from sweep._engine.system.equations import Equations
from sweep._engine.system.switches import ABOVE, BELOW, FREE, Switched


class Slide:
    """The motion along one threshold. `size` has each state's typical magnitude."""

    def __init__(self, own: Equations, surface: int, size: np.ndarray) -> None:
        self._surface = surface
        # Rounded, so that starts of much the same size share their kernels.
        self._equations, self._size = own, 100 ** np.round(np.log10(size) / 2)

        def derivatives(part: slice) -> Derivatives:
            traced = Equations.of(lambda *at: self._mixed(*at)[part], own.states, own.params)
            return Derivatives(traced)

        self.derivatives = derivatives(slice(own.states))
        self._figures = derivatives(slice(own.states, None))

    def _mixed(self, t: Array, x: Sequence[Array], params: Sequence[Array]) -> list[Array]:
        """The field, then the upper side's share, and the eigenvalue across the threshold."""
        switched = Switched(self._equations.graph, self._equations.switches, params)
        state, ours = jnp.stack(x), np.arange(self._equations.surfaces) == self._surface
        sides = [jnp.asarray(np.where(ours, side, FREE)) for side in (BELOW, ABOVE)]
        below, above = (switched.held(t, state, each) for each in sides)
        guard, normal = jax.value_and_grad(
            lambda state: switched.guards(t, state, sides[0])[self._surface]
        )(state)
        push, width = normal @ (below - above), jnp.abs(normal) @ self._size
        share = normal @ below / push + guard / width
        return [*(below + share * (above - below)), share, -push / width]

    def margin(self, points: np.ndarray) -> np.ndarray:
        """The smaller of the two sides' shares. Where it is zero, the slide ends."""
        share = self._figures.first(points)[0][..., 0]
        return np.minimum(share, 1 - share)

    def instant(self, point: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The eigenvalues, with that across the threshold infinite, as it is in the model."""
        across = self._figures.first(point)[0][1]
        is_across = np.arange(len(values)) == np.argmin(np.abs(values - across))
        return np.where(is_across, across * np.inf, values)
