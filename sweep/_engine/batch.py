"""The points being classified together: those that wait to be followed, and the verdicts so far."""

from collections import defaultdict

import numpy as np

from sweep._arrays import Flags, Numbers, States
from sweep._engine import records
from sweep._engine.kernels import Kernels, Mode
from sweep._engine.records import Track
from sweep._engine.verdicts import Ledger

_QUIET_SHARE, _QUIET_PER_WASTE = 0.15, 6
"""After a false alarm a point may raise no other for this share of its steps so far, and in a
long run for this multiple of the steps that the alarm cost."""


class Batch:
    def __init__(self, kernels: Kernels, starts: States) -> None:
        self.kernels, self.system, self.settings = kernels, kernels.system, kernels.settings
        self.starts, self.size = starts, starts.shape[-1]
        self.ledger = Ledger(self.system, self.size)
        self.folded_at = np.zeros(self.size)
        """Each point's steps when it last passed a sign of period doubling."""
        self.paused_at = np.zeros(self.size)
        """Each point's time at its last pause."""
        self.was_shot = np.zeros(self.size, bool)
        self.was_misled = np.zeros(self.size, bool)
        """Points at which the solver's error made a cycle that is not there."""
        self.on_a_line = np.zeros(self.size, bool)
        """Points at rest among other equilibria, where no conserved total fixes their place."""
        self.waiting: dict[Mode, list[Track]] = defaultdict(list)

    def queue(self, mode: Mode, tracks: Track, where: Flags) -> None:
        if where.any():
            self.waiting[mode].append(records.select(tracks, where))

    def resume(self, mode: Mode, tracks: Track, where: Flags, wasted: Numbers = 0) -> None:
        """Send false alarms back to be followed further, for longer the more they cost."""
        quiet = np.maximum(tracks.steps * _QUIET_SHARE, wasted * _QUIET_PER_WASTE * mode.long)
        pause_at = np.minimum(tracks.pause_at, self.settings.max_steps)
        self.queue(
            mode, tracks._replace(quiet_until=tracks.steps + quiet, pause_at=pause_at), where
        )

    def next_in_line(self) -> tuple[Mode, Track]:
        """Cheap modes go first, so that the dear ones get all their points at once."""
        mode = min(self.waiting, key=lambda mode: (mode.long, mode.stiff))
        tracks = records.join(self.waiting.pop(mode))
        if self.ledger.arrival and mode.stiff:
            self.ledger.arrival.stiff[tracks.point] = True
        if mode.long:  # the longest first, so that none is left to finish alone
            tracks = records.take(tracks, np.argsort(tracks.steps - tracks.pause_at))
        return mode, tracks
