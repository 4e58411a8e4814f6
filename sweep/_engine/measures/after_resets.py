"""The state after each reset, which is what an orbit diagram shows of a model that has them."""

from dataclasses import dataclass

import numpy as np
from jax import Array

from sweep._arrays import Floats
from sweep._engine import records
from sweep._engine.measures.attractors import Attractors
from sweep._engine.measures.tour import Observer, Tour, go
from sweep._engine.stepping.motion import Motion, Trial
from sweep._engine.system.field import Field

_PERIODS, _RUNS = 2.0, 4.0
"""The wait for resets: on a cycle, and otherwise as a multiple of the verdict's steps."""


@dataclass(frozen=True)
class _NextReset(Observer):
    def after_step(
        self, field: Field, tour: Tour[Array], trial: Trial, now: Motion
    ) -> tuple[Array, Motion]:
        assert now.resets is not None
        return now.resets.count, now

    def has_enough(self, tour: Tour[Array]) -> Array:
        return tour.tally > 0


def after_resets(found: Attractors, most: int) -> Floats:
    """(state, reset, point). Resets at one instant give one state."""
    samples = np.full((len(found.arrival.at.w), most, len(found)), np.nan)
    tours, points = found.tours(_PERIODS * found.period), np.arange(len(found))
    steps = np.where(found.aperiodic, _RUNS * found.verdicts.steps, tours.steps_left)
    tours, left = (
        tours._replace(steps_left=steps),
        np.where(found.periodic, found.verdicts.resets, np.inf),
    )
    for k in range(most):
        tours = go(found.kernels, _NextReset(), tours._replace(tally=np.zeros(len(points))))
        left[points] -= (fired := tours.tally)
        samples[:, k, points] = np.where(
            fired, found.kernels.system.from_working(tours.at.w), np.nan
        )
        if not (going := (fired > 0) & (left[points] > 0)).any():
            break
        tours, points = records.select((tours, points), going)
    return np.where(found.vanished[:, None], np.nan, samples)
