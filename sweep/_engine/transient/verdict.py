"""Set points going, and decide what becomes of those that pause with no sign of an attractor."""

import numpy as np

from sweep._arrays import Flags, Floats, Parameters
from sweep._codes import Reason, Regime
from sweep._engine import thresholds as limit
from sweep._engine.aperiodic.verdict import LongRuns
from sweep._engine.batch import Batch
from sweep._engine.equilibrium.verdict import at_rest
from sweep._engine.kernels import Mode
from sweep._engine.records import ResetLog, Track, select
from sweep._engine.stepping.motion import WENT_NEGATIVE, ZENO
from sweep._engine.transient import rounding
from sweep._engine.transient.survey import Survey


def begin(batch: Batch, swept: Parameters) -> None:
    """The starts are those at the end of any stimulus."""
    since, period = batch.kernels.forcing(swept, batch.starts)
    tracks, first = first_tracks(batch, swept, since)
    tracks, usable = tracks.moved(forcing_period=period), first.finite & (period >= 0)
    batch.ledger.no_attractor(tracks, ~usable, Regime.FAILED, Reason.NOT_FINITE)
    if (resting := usable & first.at_rest & (period == 0)).any():
        # Rounding would otherwise decide where a start on an unstable equilibrium goes.
        still = select(tracks, resting)
        at_rest(batch, still.moved(t=still.at.t + still.at.h / limit.CONSERVED_RATE**0.5))
    batch.queue(Mode(batch.system.kind), tracks, usable & ~resting & (period == 0))
    batch.queue(Mode(batch.system.kind.with_a_period()), tracks, usable & (period > 0))


def first_tracks(
    batch: Batch, swept: Parameters, t: Floats, until: Floats | None = None
) -> tuple[Track, Survey]:
    at, first = batch.kernels.start(swept, t, batch.starts)
    zero = np.zeros(batch.size)
    tracks = Track(
        point=np.arange(batch.size),
        at=at,
        steps=zero,
        pause_at=zero + min(limit.FIRST_PAUSE, batch.settings.max_steps),
        quiet_until=zero,
        sink_gate=zero + limit.SINK_GATE,
        loop_gate=zero + batch.kernels.loop_gate,
        followed_steps=zero,
        stiff_steps=zero,
        risen=zero,
        segment=None,
        until=until,
        resets=ResetLog.empty(t) if batch.system.resets else None,
    )
    return tracks, first


def paused(batch: Batch, long_runs: LongRuns, mode: Mode, tracks: Track) -> None:
    """A point may run out of steps, move to the implicit solver, or begin a long run."""
    going: Flags = np.ones(len(tracks.point), bool)
    stiff = mode.stiff | is_stiff(batch, tracks)
    if mode.long:
        tracks, creeps, ran_away = rounding.review(batch, mode, tracks)
        tracks, going = long_runs.judge(mode, tracks)
        batch.ledger.no_attractor(tracks, ran_away, Regime.DIVERGED, Reason.NONE)
        going, stiff = going & ~ran_away, stiff | (creeps & (batch.settings.method == "auto"))
    batch.paused_at[tracks.point] = tracks.at.t
    spent = going & (tracks.steps >= batch.settings.max_steps)
    batch.ledger.no_attractor(tracks, spent, Regime.UNDECIDED, Reason.STEP_BUDGET)
    going &= ~spent

    long = mode.long | stiff | (tracks.steps >= limit.LEAN_STEPS)
    tracks = with_next_pause(batch, tracks)
    batch.queue(mode, tracks, going & ~long)
    if (going & long).any():
        tracks, stiff = select((tracks, stiff), going & long)
        tracks = tracks if mode.long else long_runs.begin(tracks)
        batch.queue(Mode(mode.kind, stiff=True, long=True), tracks, stiff)
        batch.queue(Mode(mode.kind, long=True), tracks, ~stiff)


def give_up(batch: Batch, tracks: Track) -> None:
    """On trajectories that cannot take another step."""
    negative = tracks.at.h == WENT_NEGATIVE
    batch.ledger.no_attractor(tracks, negative, Regime.FAILED, Reason.NEGATIVE_POPULATION)
    batch.ledger.no_attractor(tracks, ~negative, Regime.FAILED, batch.system.stepping.fault)
    overflows = ~negative & rounding.has_overflowed(batch, tracks)
    batch.ledger.no_attractor(tracks, overflows, Regime.DIVERGED, Reason.NONE)
    batch.ledger.no_attractor(tracks, tracks.at.h == ZENO, Regime.FAILED, Reason.ZENO)


def is_stiff(batch: Batch, tracks: Track) -> Flags:
    held_back = tracks.stiff_steps > limit.STIFF_SHARE * tracks.followed_steps
    return held_back & (batch.settings.method == "auto")


def with_next_pause(batch: Batch, tracks: Track) -> Track:
    pause_at = np.minimum(tracks.steps * limit.SEGMENT_GROWTH, batch.settings.max_steps)
    zero = np.zeros_like(pause_at)
    return tracks._replace(pause_at=pause_at, stiff_steps=zero, followed_steps=zero)
