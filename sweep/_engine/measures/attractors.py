"""Set tours going on the attractors that the verdicts found."""

from dataclasses import dataclass

import numpy as np

from sweep._arrays import Flags, Floats, Numbers
from sweep._codes import Regime
from sweep._engine import records
from sweep._engine import thresholds as limit
from sweep._engine.kernels import Kernels
from sweep._engine.measures.tour import Observer, Tour, go
from sweep._engine.verdicts import Arrival, Verdicts

_SAME_ORBIT = 1e-2
"""The share of its range by which an extreme may differ from the verdict's."""


@dataclass(frozen=True)
class Attractors:
    kernels: Kernels
    verdicts: Verdicts
    arrival: Arrival

    def __len__(self) -> int:
        return len(self.verdicts.regime)

    def only(self, where: Flags) -> "Attractors":
        parts = records.select((self.verdicts, self.arrival), where)
        return Attractors(self.kernels, *parts)

    def are(self, *kinds: Regime) -> Flags:
        return np.isin(self.verdicts.attractor, kinds)

    @property
    def forced(self) -> Flags:
        return self.arrival.at.forcing_period > 0

    @property
    def periodic(self) -> Flags:
        return self.are(Regime.LIMIT_CYCLE, Regime.NEUTRAL)

    @property
    def aperiodic(self) -> Flags:
        return self.are(Regime.CHAOS, Regime.QUASIPERIODIC)

    @property
    def period(self) -> Floats:
        """That of the forcing at a forced sink, and infinite on an aperiodic attractor."""
        own = np.where(self.aperiodic, np.inf, self.verdicts.period)
        return np.where(self.are(Regime.SINK), self.arrival.at.forcing_period, own)

    @property
    def vanished(self) -> Flags:
        verdicts = self.verdicts
        return self.kernels.system.is_positive[:, None] & (verdicts.state_max == 0)

    @property
    def reach(self) -> Floats:
        """Each state's range, in e-folds if it is integrated as a logarithm."""
        low, high = map(
            self.kernels.system.to_working, (self.verdicts.state_min, self.verdicts.state_max)
        )
        return high - low

    @property
    def unit(self) -> Floats:
        """What each state's errors are measured against."""
        size = np.maximum(np.abs(self.verdicts.state_min), np.abs(self.verdicts.state_max))
        size = np.maximum(size, limit.FORESIGHT * limit.SIZE_MEMORY * self.arrival.at.size)
        return np.where(self.kernels.system.is_log[:, None], 1.0, np.where(size > 0, size, 1.0))

    @property
    def rtol(self) -> Floats:
        """Errors count against the attractor's extent, as they do in shooting."""
        extent = np.clip((self.reach / self.unit).max(axis=0), 1e-4, 1.0)
        extent = np.where(self.are(Regime.SINK), 1.0, extent)
        return np.maximum(
            limit.MEASURING * self.kernels.settings.rtol * extent, limit.TIGHTEST_RTOL
        )

    def tours(self, duration: Numbers, tally: object = None) -> Tour:
        at, system = self.arrival.at, self.kernels.system
        return Tour(
            at=at._replace(size=np.where(system.is_log[:, None], at.size, self.unit)),
            stiff=self.arrival.stiff,
            rtol=self.rtol,
            longest=np.where(self.forced, at.forcing_period / limit.STEPS_PER_FORCING, np.inf),
            until=at.t + system.stepping.whole(duration + 0 * at.t),
            steps_left=np.full(len(self), 10.0 * max(self.kernels.settings.max_steps, 10**5)),
            low=at.w,
            high=at.w,
            tally=tally,
        )

    def closely_followed(self, observer: Observer, tours: Tour) -> Tour:
        """A sensitive cycle, such as a canard, is tried more tightly until the tour stays on it."""
        ended = go(self.kernels, observer, tours)
        while (lost := self._has_strayed(ended) & (ended.rtol > limit.TIGHTEST_RTOL)).any():
            tighter = tours._replace(rtol=np.maximum(ended.rtol / 100, limit.TIGHTEST_RTOL))
            records.assign(ended, lost, go(self.kernels, observer, records.select(tighter, lost)))
        return ended

    def _has_strayed(self, tours: Tour) -> Flags:
        verdicts, physical = self.verdicts, self.kernels.system.from_working
        swing = (
            verdicts.state_max - verdicts.state_min + limit.FLAT**0.5 * np.abs(verdicts.state_max)
        )
        beyond = np.maximum(
            physical(tours.high) - verdicts.state_max, verdicts.state_min - physical(tours.low)
        )
        short = np.maximum(
            verdicts.state_max - physical(tours.high), physical(tours.low) - verdicts.state_min
        )
        gap = np.where(
            tours.at.t - self.arrival.at.t >= 0.999 * self.period, np.maximum(beyond, short), beyond
        )
        moving = self.reach > limit.FLAT * self.unit
        return self.periodic & (moving & (gap > _SAME_ORBIT * swing)).any(axis=0)
