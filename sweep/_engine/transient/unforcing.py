"""Forcing may have no hold on an attractor: it died out with a species, or its threshold is never
reached. A cycle there keeps its own time, so a stroboscope takes it for a torus or a neutral orbit.
"""

import numpy as np

from sweep._arrays import Flags
from sweep._engine import records
from sweep._engine import thresholds as limit
from sweep._engine.batch import Batch
from sweep._engine.kernels import Mode
from sweep._engine.records import Track
from sweep._engine.structure.job import params_at
from sweep._engine.system.intervals import Interval
from sweep._engine.verdicts import Figures

_BEYOND = 1e-4
"""The share of its range by which a state may pass the extremes that were seen."""


def release(batch: Batch, tracks: Track, where: Flags, figures: Figures, jumped: Flags) -> Flags:
    """Follow on those of `where` that are unforced. `jumped` is whether an impulse acted."""
    system, free = batch.system, where & ~jumped & (tracks.at.forcing_period > 0)
    if not free.any():
        return free
    tracks, low, high, gone = records.select((tracks, *figures[:2], figures.vanished), free)
    margin = _BEYOND * (high - low)
    box = Interval(np.where(gone, 0.0, low - margin), np.where(gone, 0.0, high + margin))
    at, params = tracks.at, params_at(batch.kernels.params, system.swept, tracks.at.swept)
    unforced = system.clock.is_still(params, at.t, box)
    # What is left of a vanished species would still feel the season.
    empty = np.where(system.is_log, limit.ABSENT, 0.0)[:, None]
    at = at._replace(w=np.where(gone, empty, at.w), peak=np.where(gone, empty, at.peak))
    tracks = tracks._replace(
        at=at._replace(forcing_period=0 * at.t),
        segment=None,
        pause_at=tracks.steps + limit.FIRST_PAUSE,
        loop_gate=np.full_like(at.t, batch.kernels.loop_gate),
    )
    batch.queue(Mode(system.kind), tracks, unforced)
    free[free.copy()] = unforced
    return free
