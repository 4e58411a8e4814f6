"""Follow trajectories through a stimulus, to the time from which their fate can be judged."""

import numpy as np

from sweep._arrays import Floats, Parameters, States
from sweep._codes import Reason, Regime
from sweep._engine import thresholds as limit
from sweep._engine.batch import Batch
from sweep._engine.kernels import Kernels, Mode
from sweep._engine.records import select
from sweep._engine.transient.follow import Sign
from sweep._engine.transient.verdict import first_tracks, give_up, is_stiff, with_next_pause
from sweep._engine.verdicts import Verdicts

_RAREST = 1e-300
"""A population that is still there does not underflow to an absent one."""


def through_stimulus(
    kernels: Kernels, swept: Parameters, starts: States, until: Floats
) -> tuple[Floats, Verdicts]:
    """The states at `until`, and verdicts that are pending unless that was not reached."""
    batch, system, ends = Batch(kernels, starts), kernels.system, starts.copy()
    close = batch.ledger.no_attractor
    tracks, first = first_tracks(batch, swept, np.zeros(batch.size), until)
    close(tracks, ~first.finite, Regime.FAILED, Reason.NOT_FINITE)
    batch.queue(Mode(system.kind), tracks, first.finite)
    while batch.waiting:
        mode, tracks = batch.next_in_line()
        seen = kernels.follow(mode, tracks)
        tracks, arrived = seen.track, seen.event == Sign.STIMULUS_OVER
        x = system.from_working(tracks.at.w)
        present = system.is_log[:, None] & (tracks.at.w > limit.ABSENT / 2)
        ends[:, tracks.point[arrived]] = np.where(present, np.maximum(x, _RAREST), x)[:, arrived]
        close(tracks, arrived, Regime.PENDING, Reason.PENDING)
        close(tracks, seen.event == Sign.DIVERGED, Regime.DIVERGED, Reason.NONE)
        close(tracks, seen.event == Sign.LOST, Regime.UNDECIDED, Reason.STEP_BUDGET)
        give_up(batch, select(tracks, seen.event == Sign.STUCK))
        tracks = select(tracks, seen.event == Sign.PAUSE)
        spent = tracks.steps >= kernels.settings.max_steps
        close(tracks, spent, Regime.UNDECIDED, Reason.STEP_BUDGET)
        stiff = mode.stiff | is_stiff(batch, tracks)
        tracks = with_next_pause(batch, tracks)
        batch.queue(mode._replace(stiff=True), tracks, ~spent & stiff)
        batch.queue(mode, tracks, ~spent & ~stiff)
    return ends, batch.ledger.verdicts
