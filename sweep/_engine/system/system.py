"""A model's structure, and the coordinates it is integrated in.

States whose zero is invariant are integrated as logarithms, so that no trough underflows and
none overshoots zero. `w` names these working coordinates, and `x` the user's.
"""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import A, Flags, Floats
from sweep._engine import thresholds as limit
from sweep._engine.system.dynamics import Dynamics
from sweep._engine.system.exponential import LOG_CEILING, exp

if TYPE_CHECKING:
    from sweep._engine.structure.timing import Clock


@dataclass(frozen=True)
class System(Dynamics):
    """What holds at some points of a job. Equal systems share their kernels."""

    swept: tuple[int, ...]
    """Which parameters differ from point to point."""
    positive: tuple[bool, ...]
    """States that cannot go negative, whose errors count against their value, however small."""
    logs: tuple[bool, ...]
    cancels_below: tuple[float, ...]
    """Per state, the level below which `f / x` cancels, as with `1 - exp(-x)`; or 0."""
    ratio_dependent: bool
    """Whether rare populations' growth rates depend on their ratios."""
    conserved: int
    """The number of conserved linear totals."""
    simplices: tuple[tuple[int, ...], ...]
    """Sets of frequencies, whose sums are held at one."""
    stages: tuple[bool, ...]
    """Under jumps, positive states that others feed. One may be empty now and full a jump later."""
    fed: tuple[bool, ...]
    """Positive states with an inflow that does not come from their own kind, such as a supply."""
    populations: tuple[bool, ...] = field(compare=False, repr=False)
    """What counts as an extinction, which no kernel depends on."""
    clock: "Clock" = field(compare=False, repr=False)

    @property
    def size(self) -> int:
        return len(self.logs)

    @property
    def is_log(self) -> Flags:
        return np.array(self.logs)

    @property
    def is_stage(self) -> Flags:
        return np.array(self.stages)

    @property
    def is_fed(self) -> Flags:
        return self.is_linear_positive & np.array(self.fed)

    @property
    def is_population(self) -> Flags:
        return np.array(self.populations)

    @property
    def is_positive(self) -> Flags:
        return np.array(self.positive)

    @property
    def is_linear_positive(self) -> Flags:
        return self.is_positive & ~self.is_log

    def physical(self, w: Array) -> Array:
        """The state that the equations are shown."""
        if not any(self.logs):
            return w
        return jnp.where(self.is_log, exp(self._with_gaps_narrowed(w)), w)

    def physical_of_copies(self, w: Array) -> Array:
        """The same for (copy, state), with copies so close that one exponential serves."""
        if len(w) == 1 or not any(self.logs):
            return self.physical(w)
        lifted = self._with_gaps_narrowed(w)
        base, offset = exp(lifted[:1]), lifted[1:] - lifted[:1]
        x = jnp.concatenate([base, base * (1 + offset * (1 + offset * 0.5))])
        return jnp.where(self.is_log, x, w)

    def _with_gaps_narrowed(self, w: Array) -> Array:
        """Lift very rare populations together, since a common floor would equalise them."""
        if not self.ratio_dependent:
            return w
        z = jnp.where(self.is_log, jnp.minimum(w, 0.0), 0.0)
        own, other = z[..., None], z[..., None, :]
        above = (other > own) | ((other == own) & np.tri(self.size, k=-1, dtype=bool))
        gaps = jnp.minimum(jnp.where(above, other, 0.0).min(axis=-1) - z, limit.LOG_GAP)
        lifted = -jnp.where(above, gaps[..., None, :], 0.0).sum(axis=-1) - gaps
        return jnp.where(w < -limit.LOG_GAP, lifted, w)

    def on_simplices(self, w: Array) -> Array:
        """With the solver's drift taken out of each sum of frequencies."""
        for simplex in self.simplices:
            members = np.isin(np.arange(self.size), simplex)
            total = jnp.where(members, self.physical(w), 0.0).sum()
            w = jnp.where(members, jnp.where(self.is_log, w - jnp.log(total), w / total), w)
        return w

    def comparable(self, w: Array, peak: Array) -> Array:
        """For telling returns: stages as shares of the commonest, and all negligible ones alike."""
        if not (staged := self.is_stage & self.is_log).any():
            return w
        top, highest = (jnp.where(staged, part, -np.inf).max() for part in (w, peak))
        floor = math.log(limit.FADED)
        return jnp.where(staged, jnp.maximum(w - top, floor) + jnp.maximum(top, highest + floor), w)

    def magnitude(self, w: Array) -> Array:
        """What a peak is the running maximum of."""
        return jnp.where(self.is_log, w, jnp.abs(w))

    def absent(self, w: A, peak: A) -> A:
        """Positive states that started at zero and have stayed there."""
        is_log, linear = self._kinds(w)
        return ((w < limit.ABSENT / 2) & is_log) | ((peak == 0) & linear)

    def has_run_out(self, w: Array) -> Array:
        return (w < limit.UNDERFLOWED) & self.is_fed

    def below(self, w: A, peak: A, share: float) -> A:
        """Positive states that are absent, or under `share` of their peak."""
        is_log, linear = self._kinds(w)
        low = ((w < peak + math.log(share)) & is_log) | ((abs(w) < share * peak) & linear)
        return low | self.absent(w, peak)

    def to_working(self, x: Floats) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self._kinds(x)[0], np.maximum(np.log(x), limit.ABSENT), x)

    def from_working(self, w: Floats) -> Floats:
        return np.where(self._kinds(w)[0], np.exp(np.minimum(w, LOG_CEILING)), w)

    def _kinds(self, w: Array | Floats) -> tuple[Flags, Flags]:
        """The logarithms and the other positive states, for one point or with an axis of them."""
        shape = (-1,) + (1,) * (w.ndim - 1)
        return self.is_log.reshape(shape), self.is_linear_positive.reshape(shape)
