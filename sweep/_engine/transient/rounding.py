"""Trajectories whose steps are held back by something other than their own motion.

Thousands of steps in which no state turns are a sign of stiffness. If the implicit solver takes
them too, the cause is rounding: a state has outgrown its own inflow, or one near zero is all noise.
"""

import numpy as np

from sweep._arrays import Flags, Floats
from sweep._engine import thresholds as limit
from sweep._engine.batch import Batch
from sweep._engine.kernels import Mode
from sweep._engine.records import Integrator, Segment, Track, select
from sweep._engine.system.system import System

_LOUDER = 1e3
_JITTER = 1e-4


def review(batch: Batch, mode: Mode, tracks: Track) -> tuple[Track, Flags, Flags]:
    """After a segment: the tracks, those that creep, and those that have run away."""
    at, segment = tracks.at, tracks.segment
    assert segment is not None
    is_log = batch.system.is_log[:, None]
    unit = np.where(is_log, 1.0, np.abs(at.w) + at.noise + limit.TRACE)
    inside = np.minimum(segment.high - at.w, at.w - segment.low)
    creeps = (inside <= _JITTER * unit).all(axis=0) & (at.forcing_period == 0)
    share = 1 - batch.paused_at[tracks.point] / at.t
    ran_away = creeps & (tracks.risen > limit.RUNAWAY)
    ran_away &= _keeps_pace_with_time(is_log, at.w, segment, share)
    if (unhindered := ran_away & (share >= limit.CRAWL)).any():
        ran_away[unhindered] = _has_outlasted_any_leak(batch, select(at, unhindered))
    motionless = (segment.high - segment.low < limit.MOTIONLESS * unit).all(axis=0)
    if (noisy := motionless & (share < limit.STANDSTILL) & mode.stiff).any():
        tracks = tracks.moved(noise=np.where(noisy, louder(batch.system, at), at.noise))
    return tracks, creeps, ran_away


def _keeps_pace_with_time(is_log: Flags, w: Floats, segment: Segment, share: Floats) -> Flags:
    """Whether a state grew in proportion to time. Any less, and it may be filling to a limit."""
    with np.errstate(all="ignore"):
        least = np.where(w > 0, segment.low, segment.high)
        gain = np.where(is_log, w - segment.low, np.log(w / least))
        keeps_pace = np.isfinite(gain) & (gain > -limit.UNSLACKENED * np.log1p(-share))
    return np.any(keeps_pace, axis=0)


def _has_outlasted_any_leak(batch: Batch, at: Integrator) -> Flags:
    x, absent = batch.system.from_working(at.w), batch.system.absent(at.w, at.peak)
    fastest = np.abs(batch.kernels.eigenvalues(at.swept, at.t, x, absent)).max(axis=0)
    return at.t * fastest * limit.LEAST_LEAK > 1


def louder(system: System, at: Integrator) -> Floats:
    """A higher guess at the noise, for a trajectory that has come to a standstill.

    An inflow such as `1 - 1/(1 + x^4)` begins as rounding noise. No step can follow that to a share
    of the size of a state which has had nothing else.
    """
    x = np.abs(system.from_working(at.w))
    least = np.where(~system.is_log[:, None] & (x > limit.TRACE), x, np.inf).min(axis=0)
    return np.minimum(_LOUDER * np.maximum(at.noise, least), limit.NOISIEST * x.max(axis=0))


def has_overflowed(batch: Batch, tracks: Track) -> Flags:
    """Of tracks that can go no further, those whose growth has overflowed the equations."""
    x, peak = (np.abs(batch.system.from_working(w)) for w in (tracks.at.w, tracks.at.peak))
    huge = limit.OVERFLOWING * np.abs(batch.starts[:, tracks.point]).max(axis=0, initial=1.0)
    return ((x >= peak) & (x > huge)).any(axis=0) & (tracks.risen > limit.RUNAWAY)
