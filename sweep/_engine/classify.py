"""From starts to verdicts: pass each point from kernel to kernel until one can decide it.

Every choice here looks at one point's own numbers, so no label depends on its neighbours.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace

import jax
import numpy as np

from sweep._codes import Reason, Regime
from sweep._engine import aperiodic, records
from sweep._engine import thresholds as limit
from sweep._engine.cycle import Outcome
from sweep._engine.follow import Event, Sighting
from sweep._engine.kernels import Kernels, Mode
from sweep._engine.records import Track, Values, select
from sweep._engine.shooting import find_cycles
from sweep._engine.sink import Approach, Equilibrium
from sweep._engine.survey import Start
from sweep._engine.verdicts import Figures, Ledger, Verdicts

_QUIET_SHARE, _QUIET_PER_WASTE = 0.15, 6
"""After a false alarm a point may raise no other for this share of its steps so far, and in a
long run for this multiple of the steps that the alarm cost."""


class Cancelled(Exception):
    """The caller asked for the work to stop."""


def classify(
    kernels: Kernels, swept: Values, starts: Values, cancelled: Callable[[], bool] = lambda: False
) -> Verdicts:
    """Verdicts for `starts` (state, point), with the swept parameters (parameter, point)."""
    with np.errstate(all="ignore"):
        return _Classifier(kernels, starts, cancelled).run(swept)


class _Classifier:
    def __init__(self, kernels: Kernels, starts: Values, cancelled: Callable[[], bool]) -> None:
        self.kernels, self.system, self.settings = kernels, kernels.system, kernels.settings
        self.starts, self.cancelled = starts, cancelled
        self.ledger = Ledger(self.system, starts.shape[-1])
        self.waiting: dict[Mode, list[Track]] = defaultdict(list)
        self.history: aperiodic.History | None = None
        self.folded_at = np.zeros(starts.shape[-1])
        self.chaos_efolds = np.full(starts.shape[-1], np.nan)

    def run(self, swept: Values) -> Verdicts:
        self._begin(swept)
        while self.waiting:
            if self.cancelled():
                raise Cancelled
            # Cheap modes go first, so that the dear ones get all their points in one pool.
            mode = min(self.waiting, key=lambda mode: (mode.long, mode.straggling, mode.stiff))
            seen = self.kernels.follow(mode, records.join(self.waiting.pop(mode)))
            for event, handle in (
                (Event.NEAR_EQUILIBRIUM, self._near_equilibrium),
                (Event.NEAR_CYCLE, self._near_cycle),
                (Event.PAUSE, self._paused),
                (Event.STALLED, self._stalled),
            ):
                if (happened := seen.event == event).any():
                    handle(mode, select(seen, happened))
            close = self.ledger.no_attractor
            close(seen.track, seen.event == Event.DIVERGED, Regime.DIVERGED, Reason.NONE)
            close(seen.track, seen.event == Event.STUCK, Regime.FAILED, Reason.STEP_UNDERFLOW)
        return self.ledger.verdicts

    def _queue(self, mode: Mode, tracks: Track, where: Values) -> None:
        if where.any():
            self.waiting[mode].append(select(tracks, where))

    def _begin(self, swept: Values) -> None:
        w = self.system.to_working(self.starts)
        first = self.kernels.survey(Start(swept, w, self.starts))
        zero, size = np.zeros(w.shape[-1]), np.where(self.system.is_log, w, np.abs(w))
        tracks = Track(
            index=np.arange(len(zero)),
            swept=swept,
            forcing_period=first.forcing_period,
            t=zero,
            h=first.h,
            w=w,
            size=size,
            peak=size,
            steps=zero,
            pause_at=zero + min(limit.FIRST_PAUSE, self.settings.max_steps),
            quiet_until=zero,
            sink_gate=zero + limit.SINK_GATE,
            loop_gate=zero + limit.LOOP_GATE,
            followed_steps=zero,
            stiff_steps=zero,
            segment=None,
        )
        self.ledger.no_attractor(tracks, ~first.finite, Regime.FAILED, Reason.NOT_FINITE)
        if (resting := first.finite & first.at_rest).any():
            # Rounding would otherwise decide where a start on an unstable equilibrium goes.
            still = select(tracks, resting)
            self._at_rest(still._replace(t=still.h / limit.CONSERVED_RATE**0.5))
        moving, forced = first.finite & ~first.at_rest, first.forcing_period > 0
        self._queue(Mode(), tracks, moving & ~forced)
        self._queue(Mode(forced=True), tracks, moving & forced)

    def _settle(self, tracks: Track) -> Equilibrium:
        return self.kernels.settle(Approach(tracks.swept, tracks.t, tracks.w, tracks.peak))

    def _record_sinks(self, tracks: Track, where: Values, found: Equilibrium) -> None:
        figures = Figures(found.x, found.x, found.x, found.vanished, np.nan, found.exponent)
        self.ledger.attractor(tracks, where, Regime.SINK, figures)

    def _attracts(self, tracks: Track, found: Equilibrium) -> Values:
        """Whether each equilibrium is stable, and has caught its trajectory."""
        # Zero eigenvalues prove nothing, so there the trajectory must have come all the way.
        start = self.starts[:, tracks.index]
        came = np.abs(start - found.x) > limit.ON_NEUTRAL_SINK * 100 * np.abs(start)
        came |= self.system.absent(tracks.w, tracks.peak)
        arrived = (found.distance < limit.ON_NEUTRAL_SINK) & came.any(axis=0)
        explained = (found.neutral <= self.system.conserved) & (
            found.distance < limit.ON_NEUTRAL_SINK
        )
        caught = np.where(
            found.neutral > 0, arrived | explained, found.strain < limit.NONLINEAR_SHARE
        )
        return found.stable & caught

    def _near_equilibrium(self, mode: Mode, seen: Sighting) -> None:
        tracks = seen.track
        found = self._settle(tracks)
        sink = self._attracts(tracks, found)
        self._record_sinks(tracks, sink, found)
        closer = np.clip(np.nan_to_num(limit.NONLINEAR_SHARE / 2 / found.strain), 0.01, 0.5)
        gate = seen.closeness * np.where(found.stable & (found.neutral == 0), np.abs(closer), 0.01)
        gate = np.maximum(gate, limit.JITTER * self.settings.rtol)
        # Exactly on a bifurcation, waiting would spend the whole budget and change nothing.
        degenerate = ~sink & (np.abs(found.exponent) <= limit.HYPERBOLIC * found.rate)
        degenerate &= (found.distance < limit.GONE) & (tracks.t * found.rate * limit.GONE > 1)
        self.ledger.no_attractor(tracks, degenerate, Regime.UNDECIDED, Reason.NONHYPERBOLIC)
        self._resume(mode, tracks._replace(sink_gate=gate), ~sink & ~degenerate)

    def _stalled(self, _: Mode, seen: Sighting) -> None:
        self._at_rest(seen.track)

    def _at_rest(self, tracks: Track) -> None:
        found = self._settle(tracks)
        sink = self._attracts(tracks, found)
        self._record_sinks(tracks, sink, found)
        repels = found.exponent > limit.HYPERBOLIC * found.rate
        close = self.ledger.no_attractor
        close(tracks, ~sink & repels, Regime.UNDECIDED, Reason.UNSTABLE_EQUILIBRIUM)
        close(tracks, ~sink & ~repels, Regime.UNDECIDED, Reason.NONHYPERBOLIC)

    def _near_cycle(self, mode: Mode, seen: Sighting) -> None:
        found = find_cycles(self.kernels, mode, seen)
        orbit, outcome = found.orbit, found.outcome
        tracks = seen.track
        tracks = tracks._replace(
            steps=tracks.steps + found.steps, pause_at=tracks.pause_at + found.steps
        )
        if not mode.long:  # a long run's statistics need an unbroken trajectory
            tracks = tracks._replace(w=found.w, peak=found.peak)
        folded = outcome == Outcome.FOLDED
        self.folded_at[tracks.index[folded]] = tracks.steps[folded]
        flat = orbit.extent < limit.FLAT
        kind = np.where(outcome == Outcome.NEUTRAL, Regime.NEUTRAL, Regime.LIMIT_CYCLE)
        low, high = (self.system.from_working(w) for w in (orbit.low, orbit.high))
        figures = Figures(
            low=np.where(flat, orbit.mean, low),
            high=np.where(flat, orbit.mean, high),
            mean=orbit.mean,
            vanished=orbit.vanished,
            period=np.where(flat, np.nan, orbit.period),
            exponent=np.where(outcome == Outcome.NEUTRAL, 0.0, orbit.exponent),
        )
        done = (outcome == Outcome.CYCLE) | (outcome == Outcome.NEUTRAL)
        self.ledger.attractor(tracks, done, np.where(flat, Regime.SINK, kind), figures)
        if (collapsed := outcome == Outcome.COLLAPSED).any():
            centres = select(tracks._replace(w=orbit.w), collapsed)
            centre = self._settle(centres)
            sink = centre.stable & (centre.distance < limit.SMALL_LOOP)
            self._record_sinks(centres, sink, centre)
            done[collapsed] = sink
        degenerate = outcome == Outcome.NONHYPERBOLIC
        self.ledger.no_attractor(tracks, degenerate, Regime.UNDECIDED, Reason.NONHYPERBOLIC)
        gate = np.maximum(
            np.minimum(tracks.loop_gate, seen.closeness) / 4, limit.LOOP_GATE_RANGE[0]
        )
        self._resume(mode, tracks._replace(loop_gate=gate), ~done & ~degenerate, found.steps)

    def _resume(self, mode: Mode, tracks: Track, where: Values, wasted: Values = 0) -> None:
        """Send false alarms back to be followed further, for longer the more they cost."""
        quiet = np.maximum(tracks.steps * _QUIET_SHARE, wasted * _QUIET_PER_WASTE * mode.long)
        pause_at = np.minimum(tracks.pause_at, self.settings.max_steps)
        self._queue(
            mode, tracks._replace(quiet_until=tracks.steps + quiet, pause_at=pause_at), where
        )

    def _paused(self, mode: Mode, seen: Sighting) -> None:
        tracks = seen.track
        going = np.ones(len(tracks.t), bool)
        if mode.long:
            tracks, going = self._judge_segment(mode, tracks)
        spent = going & (tracks.steps >= self.settings.max_steps)
        self.ledger.no_attractor(tracks, spent, Regime.UNDECIDED, Reason.STEP_BUDGET)
        going &= ~spent

        stiff = mode.stiff | (tracks.stiff_steps > limit.STIFF_SHARE * tracks.followed_steps)
        stiff &= self.settings.method == "auto"
        pause_at = np.minimum(tracks.steps * limit.SEGMENT_GROWTH, self.settings.max_steps)
        zero = np.zeros_like(pause_at)
        tracks = tracks._replace(pause_at=pause_at, stiff_steps=zero, followed_steps=zero)
        long = mode.long | stiff | (tracks.steps >= limit.LEAN_STEPS)
        self._queue(mode, tracks, going & ~long)
        if not mode.long and (going & long).any():
            tracks, stiff = select((tracks, stiff), going & long)
            segment, history = aperiodic.begin(self.system, tracks)
            self._remember(tracks, history)
            tracks, going = tracks._replace(segment=segment), np.ones_like(stiff)
        elif not mode.long:
            return
        late = tracks.steps > limit.STRAGGLER_STEPS
        self._queue(Mode(mode.forced, stiff=True, long=True), tracks, going & stiff)
        self._queue(Mode(mode.forced, long=True), tracks, going & ~stiff & ~late)
        self._queue(Mode(mode.forced, long=True, straggling=True), tracks, going & ~stiff & late)

    def _remember(self, tracks: Track, history: aperiodic.History) -> None:
        if self.history is None:
            count = self.starts.shape[-1]
            self.history = jax.tree.map(
                lambda leaf: np.zeros((*leaf.shape[:-1], count), leaf.dtype), history
            )
        records.assign(self.history, tracks.index, history)

    def _judge_segment(self, mode: Mode, tracks: Track) -> tuple[Track, Values]:
        """Give the verdicts that a long run has earned. Returns the tracks, and which go on."""
        assert self.history is not None
        past = records.take(self.history, tracks.index)
        kind, efolds, figures, history, segment = aperiodic.judge(
            self.system, tracks, past, mode.forced
        )
        self._remember(tracks, history)
        # At the end of a period-doubling cascade the exponent is zero too.
        cascade = self.folded_at[tracks.index] > tracks.steps / limit.CASCADE_MEMORY
        kind = np.where((kind == Regime.QUASIPERIODIC) & cascade, Regime.PENDING, kind)
        chaotic = (kind == Regime.CHAOS) & (efolds >= self.settings.chaos_efolds)
        if (unasked := chaotic & np.isnan(self.chaos_efolds[tracks.index])).any():
            patience = np.where(
                self._has_rival(mode, select(tracks, unasked)), limit.RIVAL_PATIENCE, 1
            )
            self.chaos_efolds[tracks.index[unasked]] = patience * self.settings.chaos_efolds
        chaotic &= efolds >= self.chaos_efolds[tracks.index]
        done = chaotic | ((kind != Regime.PENDING) & (kind != Regime.CHAOS))
        self.ledger.attractor(tracks, done, kind, figures)
        if (
            mode.forced
            and (thinned := (kind == Regime.QUASIPERIODIC) & figures.vanished.any(axis=0)).any()
        ):
            self._recheck_unforced(*select((tracks, figures.vanished), thinned))
        frozen = ~done & (tracks.t == past.t) & (tracks.followed_steps >= limit.LEAN_STEPS)
        self.ledger.no_attractor(tracks, frozen, Regime.FAILED, Reason.STEP_UNDERFLOW)
        gate = np.minimum(2 * tracks.loop_gate, limit.LOOP_GATE)
        return tracks._replace(segment=segment, loop_gate=gate), ~done & ~frozen

    def _recheck_unforced(self, tracks: Track, vanished: Values) -> None:
        """If the forcing died out with a species, the survivors' own cycle only looks a torus."""
        x = np.where(vanished, 0.0, self.system.from_working(tracks.w))
        first = self.kernels.survey(Start(tracks.swept, self.system.to_working(x), x))
        if (free := first.forcing_period == 0).any():
            ends = _Classifier(self.kernels, x[:, free], self.cancelled).run(tracks.swept[:, free])
            ends = ends._replace(steps=ends.steps + tracks.steps[free])
            records.assign(self.ledger.verdicts, tracks.index[free], ends)

    def _has_rival(self, mode: Mode, tracks: Track) -> Values:
        """Whether a sink or an extinction could end the chaos that each track shows."""
        rival = np.zeros(len(tracks.t), bool)
        assert tracks.segment is not None
        if not mode.forced:
            low, high = tracks.segment.low, tracks.segment.high
            for w in (tracks.w, 0.75 * low + 0.25 * high, 0.25 * low + 0.75 * high):
                rival |= self._settle(tracks._replace(w=w)).stable
        state, point = np.nonzero(self.system.is_population & tracks.segment.counted & ~rival)
        if len(point):
            rare, trial = self.system.from_working(tracks.w[:, point]), np.arange(len(point))
            rare[state, trial] *= limit.GONE
            brief = replace(self.settings, max_steps=limit.FIRST_PAUSE)
            kernels = replace(self.kernels, settings=brief)
            ends = _Classifier(kernels, rare, self.cancelled).run(tracks.swept[:, point])
            rival[point[ends.extinct[state, trial]]] = True
        return rival
