"""The route of a point: it is followed until something happens, and a detector then judges it.

A detector either gives a verdict or sends the point back to be followed further. Every choice looks
at one point's own numbers, so no label depends on its neighbours.
"""

from dataclasses import replace

import numpy as np

from sweep._arrays import Flags, Parameters, States
from sweep._codes import Reason, Regime
from sweep._engine.aperiodic.verdict import LongRuns
from sweep._engine.batch import Batch
from sweep._engine.equilibrium.verdict import at_rest, near_equilibrium
from sweep._engine.kernels import Kernels
from sweep._engine.periodic.verdict import near_cycle
from sweep._engine.records import assign, select
from sweep._engine.thresholds import CLOSE_CALL
from sweep._engine.transient.follow import Sign
from sweep._engine.transient.verdict import begin, give_up, paused
from sweep._engine.verdicts import Arrival, Verdicts


def classify(kernels: Kernels, swept: Parameters, starts: States) -> Verdicts:
    """Verdicts for `starts` (state, point), with the swept parameters (parameter, point)."""
    if route := kernels.system.kind.route:
        return route.classify(kernels, swept, starts)
    return _route(Batch(kernels, starts), swept)


def classify_and_locate(
    kernels: Kernels, swept: Parameters, starts: States
) -> tuple[Verdicts, Arrival]:
    """The same, with a state on each attractor."""
    batch = Batch(kernels, starts)
    batch.ledger.arrival = Arrival.blank(kernels.system, batch.size)
    return _route(batch, swept), batch.ledger.arrival


@np.errstate(all="ignore")
def _route(batch: Batch, swept: Parameters) -> Verdicts:
    kernels = batch.kernels
    long_runs, close = LongRuns(batch, classify), batch.ledger.no_attractor
    begin(batch, swept)
    while batch.waiting:
        mode, tracks = batch.next_in_line()
        seen = kernels.follow(mode, tracks)
        if (near := seen.event == Sign.NEAR_EQUILIBRIUM).any():
            near_equilibrium(batch, mode, select(seen, near))
        if (closing := seen.event == Sign.NEAR_CYCLE).any():
            batch.was_shot[seen.track.point[closing]] = True
            near_cycle(batch, mode, select(seen, closing))
        if (pausing := seen.event == Sign.PAUSE).any():
            paused(batch, long_runs, mode, select(seen.track, pausing))
        if (stalled := seen.event == Sign.STALLED).any():
            at_rest(batch, select(seen.track, stalled))
        close(seen.track, seen.event == Sign.DIVERGED, Regime.DIVERGED, Reason.NONE)
        close(seen.track, seen.event == Sign.LOST, Regime.UNDECIDED, Reason.STEP_BUDGET)
        if (stuck := seen.event == Sign.STUCK).any():
            give_up(batch, select(seen.track, stuck))
    # Where a trajectory meets a line of equilibria depends on the turns that shooting skips.
    _again(batch, swept, batch.was_shot & batch.on_a_line, replace(kernels, loop_gate=0.0))
    close_call = _was_a_close_call(batch)
    batch.ledger.withdraw(close_call, Regime.UNDECIDED, Reason.NONHYPERBOLIC)
    _again(batch, swept, batch.was_misled | close_call, kernels.tighter())
    return batch.ledger.verdicts


def _was_a_close_call(batch: Batch) -> Flags:
    """Aperiodic motion grazes thresholds in any case, and is none the worse for it."""
    narrow = batch.ledger.margin < CLOSE_CALL * batch.settings.rtol
    settled = (Regime.SINK, Regime.LIMIT_CYCLE, Regime.NEUTRAL)
    narrow[narrow] = np.isin(batch.ledger.verdicts.attractor[narrow], settled)
    return narrow


def _again(batch: Batch, swept: Parameters, points: Flags, kernels: Kernels | None) -> None:
    """Classify some points from their starts once more, in another way."""
    if kernels and points.any():
        again = Batch(kernels, batch.starts[:, points])
        again.ledger.arrival = batch.ledger.arrival and Arrival.blank(batch.system, again.size)
        assign(batch.ledger.verdicts, points, _route(again, swept[:, points]))
        assign(batch.ledger.arrival, points, again.ledger.arrival)
