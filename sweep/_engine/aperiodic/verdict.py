"""Decide the points that a long run has shown to be aperiodic."""

from collections.abc import Callable
from dataclasses import replace

import jax
import numpy as np

from sweep._arrays import Flags, Floats
from sweep._codes import Reason, Regime
from sweep._engine import records
from sweep._engine import thresholds as limit
from sweep._engine.aperiodic import segments
from sweep._engine.batch import Batch
from sweep._engine.kernels import Kernels, Mode
from sweep._engine.records import Track, select
from sweep._engine.transient.pending import has_threshold_ahead
from sweep._engine.transient.unforcing import release
from sweep._engine.verdicts import Verdicts

Classify = Callable[[Kernels, Floats, Floats], Verdicts]


class LongRuns:
    """What the long runs of a batch have shown so far."""

    def __init__(self, batch: Batch, classify: Classify) -> None:
        self._batch, self._classify = batch, classify
        self._history: segments.History | None = None
        self._efolds_needed = np.full(batch.size, np.nan)

    def begin(self, tracks: Track) -> Track:
        segment, history = segments.begin(self._batch.system, tracks)
        if self._history is None:
            self._history = jax.tree.map(
                lambda leaf: np.zeros((*leaf.shape[:-1], self._batch.size), leaf.dtype), history
            )
        records.assign(self._history, tracks.point, history)
        return tracks._replace(segment=segment)

    def judge(self, mode: Mode, tracks: Track) -> tuple[Track, Flags]:
        """Give the verdicts that have been earned. Returns the tracks, and which of them go on."""
        batch, past = self._batch, records.take(self._history, tracks.point)
        assert past is not None
        kind, efolds, figures, history, segment = segments.judge(
            replace(batch.system, kind=mode.kind), tracks, past
        )
        records.assign(self._history, tracks.point, history)
        torus = (kind == Regime.QUASIPERIODIC) & ~self._may_end_a_cascade(tracks)
        chaos = self._has_lasted(mode, tracks, kind == Regime.CHAOS, efolds)
        done = torus | chaos | (kind == Regime.HETEROCLINIC)
        done &= ~has_threshold_ahead(batch.kernels, tracks.at, figures.vanished)
        assert tracks.segment is not None
        released = release(batch, tracks, torus & done, figures, tracks.segment.jumped)
        batch.ledger.attractor(tracks, done & ~released, kind, figures)
        frozen = ~done & (tracks.at.t == past.t) & (tracks.followed_steps >= limit.LEAN_STEPS)
        batch.ledger.no_attractor(tracks, frozen, Regime.FAILED, Reason.STEP_UNDERFLOW)
        gate = np.minimum(2 * tracks.loop_gate, limit.LOOP_GATE)
        return tracks._replace(segment=segment, loop_gate=gate), ~done & ~frozen

    def _may_end_a_cascade(self, tracks: Track) -> Flags:
        """At the end of a period-doubling cascade the exponent is zero, as on a torus."""
        return self._batch.folded_at[tracks.point] > tracks.steps / limit.CASCADE_MEMORY

    def _has_lasted(self, mode: Mode, tracks: Track, chaotic: Flags, efolds: Floats) -> Flags:
        """Whether chaos has gone on for long enough, which is longer if something could end it."""
        usual = self._batch.settings.chaos_efolds
        chaotic = chaotic & (efolds >= usual)
        if (unasked := chaotic & np.isnan(self._efolds_needed[tracks.point])).any():
            rival = self._has_rival(mode, select(tracks, unasked))
            patience = np.where(rival, limit.RIVAL_PATIENCE, 1)
            self._efolds_needed[tracks.point[unasked]] = patience * usual
        return chaotic & (efolds >= self._efolds_needed[tracks.point])

    def _has_rival(self, mode: Mode, tracks: Track) -> Flags:
        """Whether a sink or an extinction could end the chaos that each track shows."""
        batch, system, segment = self._batch, self._batch.system, tracks.segment
        assert segment is not None
        rival = np.zeros(len(tracks.point), bool)
        if mode.kind.section.misses_equilibria:
            low, high = segment.low, segment.high
            for w in (tracks.at.w, 0.75 * low + 0.25 * high, 0.25 * low + 0.75 * high):
                rival |= batch.kernels.settle(tracks.at._replace(w=w)).stable
        state, point = np.nonzero(system.is_population[:, None] & segment.counted & ~rival)
        if len(point):
            rare, trial = system.from_working(tracks.at.w[:, point]), np.arange(len(point))
            rare[state, trial] *= limit.GONE
            brief = replace(batch.settings, max_steps=limit.FIRST_PAUSE)
            ends = self._classify(
                replace(batch.kernels, settings=brief), tracks.at.swept[:, point], rare
            )
            rival[point[ends.extinct[state, trial]]] = True
        return rival
