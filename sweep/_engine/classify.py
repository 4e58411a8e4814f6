"""The route of a point: it is followed until something happens, and a detector then judges it.

A detector either gives a verdict or sends the point back to be followed further. Every choice looks
at one point's own numbers, so no label depends on its neighbours.
"""

import numpy as np

from sweep._codes import Reason, Regime
from sweep._engine.aperiodic.verdict import LongRuns
from sweep._engine.batch import Batch
from sweep._engine.equilibrium.verdict import at_rest, near_equilibrium
from sweep._engine.kernels import Kernels
from sweep._engine.periodic.verdict import near_cycle
from sweep._engine.records import Values, select
from sweep._engine.transient.follow import Event
from sweep._engine.transient.verdict import begin, give_up, paused
from sweep._engine.verdicts import Verdicts


@np.errstate(all="ignore")
def classify(kernels: Kernels, swept: Values, starts: Values) -> Verdicts:
    """Verdicts for `starts` (state, point), with the swept parameters (parameter, point)."""
    batch = Batch(kernels, starts)
    long_runs, close = LongRuns(batch, classify), batch.ledger.no_attractor
    begin(batch, swept)
    while batch.waiting:
        mode, tracks = batch.next_in_line()
        seen = kernels.follow(mode, tracks)
        if (near := seen.event == Event.NEAR_EQUILIBRIUM).any():
            near_equilibrium(batch, mode, select(seen, near))
        if (closing := seen.event == Event.NEAR_CYCLE).any():
            near_cycle(batch, mode, select(seen, closing))
        if (pausing := seen.event == Event.PAUSE).any():
            paused(batch, long_runs, mode, select(seen.track, pausing))
        if (stalled := seen.event == Event.STALLED).any():
            at_rest(batch, select(seen.track, stalled))
        close(seen.track, seen.event == Event.DIVERGED, Regime.DIVERGED, Reason.NONE)
        if (stuck := seen.event == Event.STUCK).any():
            give_up(batch, select(seen.track, stuck))
    return batch.ledger.verdicts
