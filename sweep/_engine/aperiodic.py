"""Chaos, tori and heteroclinic cycles, judged by comparing successive segments of a long run."""

from typing import NamedTuple

import numpy as np

from sweep._codes import Regime
from sweep._engine import thresholds as limit
from sweep._engine.linalg import TINY
from sweep._engine.lyapunov import generic_direction
from sweep._engine.records import Segment, Track, Values
from sweep._engine.system import System
from sweep._engine.verdicts import Figures

_FEWEST_DIMENSIONS = 3
"""Neither chaos nor a torus fits in a plane."""
_STILL_CHAOTIC = 0.3
"""The last segment must keep this share of the exponent, or the chaos may just have ended."""
_CONSTANT = 1e-5


class History(NamedTuple):
    """What earlier segments showed. A run is the latest unbroken series of similar segments."""

    t: Values
    growth: Values
    level: Values
    """The last segment's mean of `growth`, in which bounded swings cancel."""
    level_t: Values
    low: Values
    high: Values
    always_fell: Values
    flat_segments: Values
    deepening_segments: Values
    run_t: Values
    run_growth: Values
    run_low: Values
    run_high: Values
    run_area: Values


class Judgement(NamedTuple):
    kind: Values
    """`PENDING` where the run must go on."""
    efolds: Values
    """The separation that a chaotic run has built up."""
    figures: Figures
    history: History
    next_segment: Segment


def begin(system: System, track: Track) -> tuple[Segment, History]:
    zero, unknown = np.zeros_like(track.t), np.full_like(track.w, np.nan)
    direction = generic_direction(system.size) + np.zeros_like(track.w)
    counted = ~system.absent(track.w, track.peak)
    segment = Segment(direction, counted, zero, zero, track.w, track.w, 0 * direction)
    history = History(
        t=track.t,
        growth=zero,
        level=zero + np.nan,
        level_t=zero,
        low=unknown,
        high=unknown,
        always_fell=np.ones(track.w.shape, bool),
        flat_segments=zero,
        deepening_segments=zero,
        run_t=track.t,
        run_growth=zero,
        run_low=track.w,
        run_high=track.w,
        run_area=0 * direction,
    )
    return segment, history


def judge(system: System, track: Track, past: History, forced: bool) -> Judgement:
    segment = track.segment
    assert segment is not None
    duration = track.t - past.t
    low, high = segment.low, segment.high
    absent = system.absent(track.w, track.peak)
    faded = system.below(high, track.peak, limit.FADED)
    lost = _efolds(system, past.high) - _efolds(system, high)
    underflowed = ~system.is_log & (np.abs(high) < limit.UNDERFLOWED)
    leaving = absent | (faded & ((lost > limit.LEAVING) | underflowed))

    scale = np.where(system.is_log, 1.0, track.size)
    reach = high - low + _CONSTANT * scale
    moved = np.maximum(np.abs(high - past.high), np.abs(low - past.low) / 2) / reach
    moved = np.where(leaving, 0.0, moved).max(axis=0)
    # A population that sinks slowly under its own swings looks steady from one segment to the next.
    fell = past.always_fell & ~(high >= past.high - _CONSTANT) & ~(low >= past.low)
    sinking = np.any(fell & system.is_log & ~leaving, axis=0)
    roomy = (~leaving).sum(axis=0) + forced - system.conserved >= _FEWEST_DIMENSIONS
    settled = roomy & ~sinking & np.all(segment.counted == ~leaving, axis=0)

    gained, efolds = segment.growth - past.growth, segment.growth - past.run_growth
    exponent = efolds / (track.t - past.run_t)
    chaotic = settled & (moved < limit.STEADY) & (gained > _STILL_CHAOTIC * exponent * duration)

    level, level_t = segment.growth_area / duration, track.t - duration / 2
    rise = level - past.level
    shear = np.log(limit.SEGMENT_GROWTH)
    flat = (np.abs(rise) < limit.TORUS_DRIFT) | (np.abs(rise - shear) < limit.SHEAR_DRIFT)
    flat_segments = (past.flat_segments + 1) * (settled & flat & (moved < limit.STEADY_TORUS))
    torus = (flat_segments >= 2) & (track.steps >= limit.TORUS_STEPS)

    depth, last_depth = track.peak - low, track.peak - past.low
    returns_deeper = (high > track.peak - limit.COMEBACK) & (depth > limit.DEEPENING * last_depth)
    returns_deeper &= system.is_log
    deepening = (past.deepening_segments + 1) * returns_deeper.any(axis=0)
    very_deep = np.any(returns_deeper & (depth > limit.HETEROCLINIC_DEPTH), axis=0)
    heteroclinic = (deepening >= 2) & very_deep & np.all(leaving | ~faded, axis=0)

    run_low, run_high = np.minimum(past.run_low, low), np.maximum(past.run_high, high)
    run_area = past.run_area + segment.area
    figures = Figures(
        low=np.where(heteroclinic & returns_deeper, 0.0, system.from_working(run_low)),
        high=system.from_working(run_high),
        # Time averages on a heteroclinic cycle never converge.
        mean=np.where(heteroclinic, np.nan, run_area / (track.t - past.run_t)),
        vanished=leaving,
        period=np.nan,
        exponent=np.select(
            [heteroclinic, torus], [np.nan, rise / (level_t - past.level_t)], exponent
        ),
    )
    kind = np.select(
        [heteroclinic, torus, chaotic & (efolds > 0)],
        [Regime.HETEROCLINIC, Regime.QUASIPERIODIC, Regime.CHAOS],
        Regime.PENDING,
    )

    broken = (moved > 1) | ((gained < 0) & (flat_segments == 0))
    broken |= np.any(segment.counted == leaving, axis=0)
    history = History(
        t=track.t,
        growth=segment.growth,
        level=level,
        level_t=level_t,
        low=low,
        high=high,
        always_fell=fell | broken,
        flat_segments=flat_segments,
        deepening_segments=deepening,
        run_t=np.where(broken, track.t, past.run_t),
        run_growth=np.where(broken, segment.growth, past.run_growth),
        run_low=np.where(broken, track.w, run_low),
        run_high=np.where(broken, track.w, run_high),
        run_area=np.where(broken, 0.0, run_area),
    )
    following = segment._replace(
        counted=~leaving,
        growth_area=0 * duration,
        low=track.w,
        high=track.w,
        area=np.zeros_like(low),
    )
    return Judgement(kind, efolds, figures, history, following)


def _efolds(system: System, w: Values) -> Values:
    return np.where(system.is_log, w, np.log(np.abs(w) + TINY))
