"""Decide the points that have come near an equilibrium."""

import numpy as np

from sweep._arrays import Flags, Floats
from sweep._codes import Reason, Regime
from sweep._engine import records
from sweep._engine import thresholds as limit
from sweep._engine.batch import Batch
from sweep._engine.equilibrium.faint import faint_exponent
from sweep._engine.equilibrium.sink import Equilibrium
from sweep._engine.kernels import Mode
from sweep._engine.records import Integrator, Track
from sweep._engine.transient.follow import Sighting
from sweep._engine.transient.pending import has_threshold_ahead
from sweep._engine.verdicts import Figures


def near_equilibrium(batch: Batch, mode: Mode, seen: Sighting) -> None:
    tracks = seen.track
    found = _with_faint_exponents(batch, tracks.at, _with_second_look(batch, tracks.at))
    sink = _has_caught(batch, tracks, found)
    record_sinks(batch, tracks, sink, found)
    degenerate = ~sink & _is_on_a_bifurcation(tracks, found)
    batch.ledger.no_attractor(tracks, degenerate, Regime.UNDECIDED, Reason.NONHYPERBOLIC)
    gate = np.maximum(_next_gate(seen, found), limit.JITTER * batch.settings.rtol)
    batch.resume(mode, tracks._replace(sink_gate=gate), ~sink & ~degenerate)


def at_rest(batch: Batch, tracks: Track) -> None:
    """Decide the points that do not move, and so cannot come any nearer."""
    found = _with_faint_exponents(batch, tracks.at, _with_second_look(batch, tracks.at))
    sink = _has_caught(batch, tracks, found)
    record_sinks(batch, tracks, sink, found)
    repels = found.exponent > limit.HYPERBOLIC * found.rate
    close = batch.ledger.no_attractor
    close(tracks, ~sink & repels, Regime.UNDECIDED, Reason.UNSTABLE_EQUILIBRIUM)
    close(tracks, ~sink & ~repels, Regime.UNDECIDED, Reason.NONHYPERBOLIC)


def _with_second_look(batch: Batch, at: Integrator) -> Equilibrium:
    """A state that is fed may rest far below its peak, where noise makes it seem to be falling.

    So where there is no sink without such states, they are measured against their present values.
    """
    system, found = batch.system, batch.kernels.settle(at)
    rare = system.is_linear_positive[:, None] & system.below(at.w, at.peak, limit.GONE)
    rare &= found.vanished & (at.w > limit.TRACE)
    if len(doubtful := np.flatnonzero(~found.stable & rare.any(axis=0))):
        forgetful = at._replace(peak=np.where(rare, at.w, at.peak))
        second = batch.kernels.settle(records.take(forgetful, doubtful))
        found = Equilibrium(*map(np.array, found))
        records.assign(found, doubtful[second.stable], records.select(second, second.stable))
    return found


def _with_faint_exponents(batch: Batch, at: Integrator, found: Equilibrium) -> Equilibrium:
    """For trajectories that have come all the way to an equilibrium that looks flat."""
    flat = found.solved & (np.abs(found.exponent) <= limit.HYPERBOLIC * found.rate)
    flat &= (found.distance < limit.SOLVED) & (found.neutral <= batch.system.conserved)
    if not flat.any() or batch.system.ratio_dependent or at.sides is not None:
        return found
    exponent = np.full(len(flat), np.nan)
    exponent[flat] = faint_exponent(batch.kernels, *records.select((at, found), flat))
    stable = exponent < 0
    return found._replace(
        stable=found.stable | stable, exponent=np.where(stable, exponent, found.exponent)
    )


def record_sinks(batch: Batch, tracks: Track, where: Flags, found: Equilibrium) -> None:
    exponent = np.where(found.algebraic, 0.0, found.exponent)
    figures = Figures(found.x, found.x, found.x, found.vanished, np.nan, exponent)
    batch.ledger.attractor(tracks, where, Regime.SINK, figures)
    batch.on_a_line[tracks.point[where & (found.neutral > batch.system.conserved)]] = True


def _has_caught(batch: Batch, tracks: Track, found: Equilibrium) -> Flags:
    """Whether each equilibrium is stable, and its trajectory cannot escape it."""
    caught = found.strain < limit.NONLINEAR_SHARE
    if (found.neutral > 0).any():
        caught = np.where(found.neutral > 0, _has_arrived(batch, tracks, found), caught)
    interrupted = has_threshold_ahead(batch.kernels, tracks.at, found.vanished, found.x)
    return found.stable & caught & ~interrupted & ~found.meets_threshold


def _has_arrived(batch: Batch, tracks: Track, found: Equilibrium) -> Flags:
    """Zero eigenvalues prove nothing, so there the trajectory must have come all the way."""
    start = batch.starts[:, tracks.point]
    moved = np.abs(start - found.x) > limit.ON_NEUTRAL_SINK * 100 * np.abs(start)
    moved |= batch.system.absent(tracks.at.w, tracks.at.peak)
    explained = found.neutral <= batch.system.conserved + batch.system.is_held.sum()
    # A state that grew until rounding hid its inflow has not stopped.
    stopped = moved.any(axis=0) & (tracks.risen == 0)
    return (found.distance < limit.ON_NEUTRAL_SINK) & (stopped | explained)


def _is_on_a_bifurcation(tracks: Track, found: Equilibrium) -> Flags:
    """There, waiting would spend the whole budget and change nothing."""
    flat = np.abs(found.exponent) <= limit.HYPERBOLIC * found.rate
    waited = (found.distance < limit.GONE) & (tracks.at.t * found.rate * limit.GONE > 1)
    return (flat & waited) | found.double_root


def _next_gate(seen: Sighting, found: Equilibrium) -> Floats:
    """The distance at which a test that failed is likely to pass."""
    closer = np.clip(np.nan_to_num(limit.NONLINEAR_SHARE / 2 / found.strain), 0.01, 0.5)
    return seen.closeness * np.where(found.stable & (found.neutral == 0), closer, 0.01)
