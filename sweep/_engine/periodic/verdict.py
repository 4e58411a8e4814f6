"""Decide the points whose trajectories have nearly closed."""

import numpy as np

from sweep._arrays import Flags
from sweep._codes import Reason, Regime
from sweep._engine import thresholds as limit
from sweep._engine.batch import Batch
from sweep._engine.equilibrium.verdict import record_sinks
from sweep._engine.kernels import Mode
from sweep._engine.periodic.confirmation import confirm
from sweep._engine.periodic.minimal_period import find_cycles
from sweep._engine.periodic.search import Guess
from sweep._engine.periodic.shooting import Finding, Outcome
from sweep._engine.records import Track, select
from sweep._engine.transient.follow import Sighting
from sweep._engine.transient.pending import has_threshold_ahead
from sweep._engine.transient.unforcing import release
from sweep._engine.verdicts import Figures


def near_cycle(batch: Batch, mode: Mode, seen: Sighting) -> None:
    guesses = _guesses(seen)
    found = find_cycles(batch.kernels, mode, guesses)
    misled = confirm(batch.kernels, mode, guesses, found)
    batch.was_misled[seen.track.point[misled]] = True
    tracks = _after_shooting(batch, mode, seen, found)
    folded = (found.outcome == Outcome.FOLDED) | _has_just_doubled(found)
    batch.folded_at[tracks.point[folded]] = tracks.steps[folded]
    done = _record_cycles(batch, tracks, found) | _record_centres(batch, tracks, found)
    degenerate = found.outcome == Outcome.NONHYPERBOLIC
    batch.ledger.no_attractor(tracks, degenerate, Regime.UNDECIDED, Reason.NONHYPERBOLIC)
    stranded = found.outcome == Outcome.STRANDED
    batch.ledger.no_attractor(tracks, stranded, Regime.UNDECIDED, Reason.UNSTABLE_EQUILIBRIUM)
    batch.resume(mode, tracks, ~(done | degenerate | stranded | misled), found.steps)


def _has_just_doubled(found: Finding) -> Flags:
    """An unfinished loop with two halves alike. It closes so slowly that it looks like a torus."""
    halves = np.abs(found.orbit.earlier_return - 0.5) < limit.HALFWAY
    return (found.outcome == Outcome.GIVEN_UP) & halves


def _guesses(seen: Sighting) -> Guess:
    return Guess(
        at=seen.track.at,
        period=seen.loop_time,
        faded=seen.faded,
        extent=seen.loop_extent,
        miss=seen.closeness,
        loop_steps=seen.loop_steps,
        may_double=np.ones(len(seen.event), bool),
        has_moved=np.zeros(len(seen.event), bool),
    )


def _after_shooting(batch: Batch, mode: Mode, seen: Sighting, found: Finding) -> Track:
    """The tracks, which must come closer before they are tried again."""
    tracks = seen.track
    gate = np.minimum(tracks.loop_gate, seen.closeness) / 4
    tracks = tracks._replace(
        steps=tracks.steps + found.steps,
        pause_at=tracks.pause_at + found.steps,
        loop_gate=np.maximum(gate, limit.LOOP_GATE_RANGE[0]),
    )
    if (log := tracks.resets) is not None and (loop := found.orbit.resets) is not None:
        margin = np.where(found.is_closed, np.minimum(log.margin, loop.margin), log.margin)
        tracks = tracks._replace(resets=log._replace(margin=margin))
    # A long run's statistics need an unbroken trajectory.
    if mode.long:
        return tracks
    return tracks.moved(w=found.w, peak=found.peak, sides=batch.kernels.free_sides(len(gate)))


def _record_cycles(batch: Batch, tracks: Track, found: Finding) -> Flags:
    orbit, neutral = found.orbit, found.outcome == Outcome.NEUTRAL
    flat = orbit.extent < limit.FLAT
    figures = Figures(
        low=np.where(flat, orbit.mean, batch.system.from_working(orbit.low)),
        high=np.where(flat, orbit.mean, batch.system.from_working(orbit.high)),
        mean=orbit.mean,
        vanished=orbit.vanished,
        period=np.where(flat, np.nan, orbit.period),
        exponent=np.where(neutral, 0.0, orbit.exponent),
        resets=-1 if orbit.resets is None else orbit.resets.count,
    )
    kind = np.select([flat, neutral], [Regime.SINK, Regime.NEUTRAL], Regime.LIMIT_CYCLE)
    tracks = tracks.moved(w=orbit.w)
    released = release(batch, tracks, neutral & ~flat, figures, orbit.jumped)
    batch.ledger.attractor(tracks, found.is_closed & ~released, kind, figures)
    return found.is_closed


def _record_centres(batch: Batch, tracks: Track, found: Finding) -> Flags:
    """Where the loops shrink to a stable equilibrium."""
    collapsed = found.outcome == Outcome.COLLAPSED
    if collapsed.any():
        centres = select(tracks.moved(w=found.orbit.w), collapsed)
        centre = batch.kernels.settle(centres.at)
        sink = centre.stable & (centre.distance < limit.SMALL_LOOP)
        at = select(tracks.at, collapsed)
        sink &= ~has_threshold_ahead(batch.kernels, at, centre.vanished, centre.x)
        record_sinks(batch, centres, sink, centre)
        collapsed[collapsed.copy()] = sink
    return collapsed
