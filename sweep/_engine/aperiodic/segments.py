"""Chaos, tori and heteroclinic cycles, judged by comparing successive segments of a long run."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sweep._arrays import Flags, Floats, Ints
from sweep._codes import Regime
from sweep._engine import thresholds as limit
from sweep._engine.linalg import TINY, generic_direction
from sweep._engine.records import Segment, Track
from sweep._engine.system.system import System
from sweep._engine.verdicts import Figures

_FEWEST_DIMENSIONS = 2
"""Of a return map. Neither chaos nor a torus fits in a flow on a plane."""


class History(NamedTuple):
    """What earlier segments showed. A run is the latest unbroken series of similar segments."""

    t: Floats
    growth: Floats
    level: Floats
    """The last segment's mean of `growth`, in which bounded swings cancel."""
    level_t: Floats
    low: Floats
    high: Floats
    always_fell: Flags
    flat_segments: Floats
    deepening_segments: Floats
    run_t: Floats
    run_growth: Floats
    run_low: Floats
    run_high: Floats
    run_area: Floats


class Judgement(NamedTuple):
    kind: Ints
    """`PENDING` where the run must go on."""
    efolds: Floats
    """The separation that a chaotic run has built up."""
    figures: Figures
    history: History
    next_segment: Segment


def begin(system: System, track: Track) -> tuple[Segment, History]:
    zero, unknown = np.zeros_like(track.at.t), np.full_like(track.at.w, np.nan)
    direction = generic_direction(system.size)[:, None] + np.zeros_like(track.at.w)
    counted = ~system.absent(track.at.w, track.at.peak) | system.is_stage[:, None]
    segment = Segment(
        direction, counted, zero, zero, track.at.w, track.at.w, 0 * direction, zero > 0
    )
    history = History(
        t=track.at.t,
        growth=zero,
        level=zero + np.nan,
        level_t=zero,
        low=unknown,
        high=unknown,
        always_fell=np.ones(track.at.w.shape, bool),
        flat_segments=zero,
        deepening_segments=zero,
        run_t=track.at.t,
        run_growth=zero,
        run_low=track.at.w,
        run_high=track.at.w,
        run_area=0 * direction,
    )
    return segment, history


def judge(system: System, track: Track, past: History) -> Judgement:
    latest = _Comparison(system, track, past)
    kind = np.select(
        [latest.is_heteroclinic, latest.is_torus, latest.is_chaotic],
        [Regime.HETEROCLINIC, Regime.QUASIPERIODIC, Regime.CHAOS],
        Regime.PENDING,
    )
    return Judgement(kind, latest.efolds, latest.figures(), latest.history(), latest.next_segment())


class _Comparison:
    """The latest segment beside the one before it."""

    def __init__(self, system: System, track: Track, past: History) -> None:
        assert track.segment is not None
        self.system, self.track, self.past = system, track, past
        # A stage may be empty for part of the time, and how empty does not matter.
        staged = (system.is_stage & system.is_log)[:, None]
        floor = np.minimum(track.segment.high, track.at.peak) + np.log(limit.FADED)
        self.low = np.where(staged, np.maximum(track.segment.low, floor), track.segment.low)
        self.segment = segment = track.segment
        self.is_log, self.duration = system.is_log[:, None], track.at.t - past.t
        self.faded = system.below(segment.high, track.at.peak, limit.FADED)
        self.gained, self.efolds = segment.growth - past.growth, segment.growth - past.run_growth
        self.exponent = self.efolds / (track.at.t - past.run_t)
        self.level, self.level_t = (
            segment.growth_area / self.duration,
            track.at.t - self.duration / 2,
        )
        self.run_low = np.minimum(past.run_low, segment.low)
        self.run_high = np.maximum(past.run_high, segment.high)
        self.run_area = past.run_area + segment.area

    @cached_property
    def leaving(self) -> Flags:
        """Populations that are absent, or negligible with peaks that keep falling."""
        high = self.segment.high
        lost = self._efolds(self.past.high) - self._efolds(high)
        underflowed = ~self.is_log & (np.abs(high) < limit.UNDERFLOWED)
        absent = self.system.absent(high, self.track.at.peak)
        return absent | (self.faded & ((lost > limit.LEAVING) | underflowed))

    @cached_property
    def moved(self) -> Floats:
        """The most that an extreme has moved, as a share of its state's range."""
        low, high = self.low, self.segment.high
        reach = high - low + limit.CONSTANT * np.where(self.is_log, 1.0, self.track.at.size)
        moved = np.maximum(np.abs(high - self.past.high), np.abs(low - self.past.low) / 2) / reach
        return np.where(self.leaving, 0.0, moved).max(axis=0)

    @cached_property
    def always_fell(self) -> Flags:
        """A population that sinks slowly under its own swings looks steady in any one segment."""
        past, segment = self.past, self.segment
        rose = (segment.high >= past.high - limit.CONSTANT) | (self.low >= past.low)
        return past.always_fell & ~rose

    @cached_property
    def is_settled(self) -> Flags:
        """Whether the same states stay in play, and they are enough for aperiodic motion."""
        staying = ~self.leaving
        dimensions = self.system.kind.section.dimension(staying.sum(axis=0)) - self.system.conserved
        dimensions += bool(self.system.jumps)  # a jump can fold a line, as no flow can
        sinking = np.any(self.always_fell & self.is_log & staying, axis=0)
        same = np.all(self.segment.counted == staying, axis=0)
        swing = (self.segment.high - self.segment.low) / np.where(
            self.is_log, 1.0, self.track.at.size
        )
        moves = np.any(staying & ~self.faded & (swing > limit.CONSTANT), axis=0)
        return (dimensions >= _FEWEST_DIMENSIONS) & ~sinking & same & moves

    @property
    def is_chaotic(self) -> Flags:
        separating = self.gained > limit.STILL_CHAOTIC * self.exponent * self.duration
        return self.is_settled & (self.moved < limit.STEADY) & separating & (self.efolds > 0)

    @cached_property
    def flat_segments(self) -> Floats:
        """Segments in a row in which separation has held still, or grown only linearly."""
        rise, shear = self.level - self.past.level, np.log(limit.SEGMENT_GROWTH)
        flat = (np.abs(rise) < limit.TORUS_DRIFT) | (np.abs(rise - shear) < limit.SHEAR_DRIFT)
        steady = self.is_settled & (self.moved < limit.STEADY_TORUS)
        return (self.past.flat_segments + 1) * (flat & steady)

    @property
    def is_torus(self) -> Flags:
        return (self.flat_segments >= 2) & (self.track.steps >= limit.TORUS_STEPS)

    @cached_property
    def returns_deeper(self) -> Flags:
        """Populations that came back from a deeper trough than before."""
        peak = self.track.at.peak
        deeper = peak - self.low > limit.DEEPENING * (peak - self.past.low)
        back = (
            self.segment.high
            > np.maximum(peak, self.past.low + 2 * limit.COMEBACK) - limit.COMEBACK
        )
        return self.is_log & deeper & back

    @cached_property
    def deepening_segments(self) -> Floats:
        return (self.past.deepening_segments + 1) * self.returns_deeper.any(axis=0)

    @cached_property
    def is_heteroclinic(self) -> Flags:
        very_deep = self.track.at.peak - self.low > limit.HETEROCLINIC_DEPTH
        # One iteration of a chaotic map can dig such a trough, and by chance a deeper one later.
        lingers = (self.gained < limit.LINGERING) | (not self.system.stepping.strides)
        return (
            (self.deepening_segments >= 2)
            & lingers
            & np.any(self.returns_deeper & very_deep, axis=0)
            & np.all(self.leaving | ~self.faded, axis=0)
        )

    @property
    def breaks_the_run(self) -> Flags:
        converging = (self.gained < 0) & (self.flat_segments == 0)
        return (self.moved > 1) | converging | np.any(self.segment.counted == self.leaving, axis=0)

    def figures(self) -> Figures:
        past, heteroclinic, physical = self.past, self.is_heteroclinic, self.system.from_working
        drift = (self.level - past.level) / (self.level_t - past.level_t)
        return Figures(
            low=np.where(heteroclinic & self.returns_deeper, 0.0, physical(self.run_low)),
            high=physical(self.run_high),
            # Time averages on a heteroclinic cycle never converge.
            mean=np.where(heteroclinic, np.nan, self.run_area / (self.track.at.t - past.run_t)),
            vanished=self.leaving,
            period=np.nan,
            exponent=np.select([heteroclinic, self.is_torus], [np.nan, drift], self.exponent),
        )

    def history(self) -> History:
        track, segment, past, broken = self.track, self.segment, self.past, self.breaks_the_run
        return History(
            t=track.at.t,
            growth=segment.growth,
            level=self.level,
            level_t=self.level_t,
            low=self.low,
            high=segment.high,
            always_fell=self.always_fell | broken,
            flat_segments=self.flat_segments,
            deepening_segments=self.deepening_segments,
            run_t=np.where(broken, track.at.t, past.run_t),
            run_growth=np.where(broken, segment.growth, past.run_growth),
            run_low=np.where(broken, track.at.w, self.run_low),
            run_high=np.where(broken, track.at.w, self.run_high),
            run_area=np.where(broken, 0.0, self.run_area),
        )

    def next_segment(self) -> Segment:
        w = self.track.at.w
        return self.segment._replace(
            counted=~self.leaving,
            growth_area=0 * self.duration,
            low=w,
            high=w,
            area=np.zeros_like(w),
            jumped=np.zeros_like(self.segment.jumped),
        )

    def _efolds(self, w: Floats) -> Floats:
        return np.where(self.is_log, w, np.log(np.abs(w) + TINY))
