"""The results for a set of points, and the one place where they are written."""

from typing import NamedTuple

import numpy as np

from sweep._arrays import Flags, Floats, Ints, Numbers
from sweep._codes import Reason, Regime
from sweep._engine.records import Integrator, Track, assign, select
from sweep._engine.system.system import System
from sweep._engine.thresholds import UNBOUNDED

NO_ATTRACTOR = (Regime.UNDECIDED, Regime.FAILED, Regime.DIVERGED)


class Verdicts(NamedTuple):
    """The cube's variables, with the points on the last axis."""

    regime: Ints
    attractor: Ints
    extinct: Flags
    state_min: Floats
    state_max: Floats
    state_mean: Floats
    period: Floats
    exponent: Floats
    reason: Ints
    steps: Ints
    resets: Ints


class Figures(NamedTuple):
    """An attractor's figures, in the user's coordinates."""

    low: Floats
    high: Floats
    mean: Floats
    vanished: Flags
    period: Numbers
    exponent: Floats
    resets: Numbers = -1


class Arrival(NamedTuple):
    """Where and when a trajectory was found to be on its attractor."""

    at: Integrator
    stiff: Flags

    @classmethod
    def blank(cls, system: System, count: int) -> "Arrival":
        period, t, h, noise = np.zeros((4, count))
        w, size, peak = np.zeros((3, system.size, count))
        swept, sides = (np.zeros((n, count)) for n in (len(system.swept), system.flow.surfaces))
        at = Integrator(swept, period, t, h, w, size, peak, noise, sides if len(sides) else None)
        return cls(at, np.zeros(count, bool))


class Ledger:
    """Collects verdicts as the passes reach them."""

    def __init__(self, system: System, count: int) -> None:
        self.system = system
        self.arrival: Arrival | None = None
        """Kept only if measures are to be taken."""
        states = (system.size, count)
        self.verdicts = Verdicts(
            regime=np.full(count, Regime.PENDING, np.int8),
            attractor=np.full(count, Regime.PENDING, np.int8),
            extinct=np.zeros(states, bool),
            state_min=np.full(states, np.nan),
            state_max=np.full(states, np.nan),
            state_mean=np.full(states, np.nan),
            period=np.full(count, np.nan),
            exponent=np.full(count, np.nan),
            reason=np.full(count, Reason.PENDING, np.int8),
            steps=np.zeros(count, np.int64),
            resets=np.full(count, -1, np.int32),
        )
        self.margin = np.full(count, np.inf)
        """How narrowly the way to each verdict met or missed the threshold of a reset."""

    def attractor(self, tracks: Track, where: Flags, kind: Ints | Regime, figures: Figures) -> None:
        """Record the attractors of the tracks that `where` marks."""
        if not where.any():
            return
        parts = [np.broadcast_to(x, (*np.shape(x)[:-1], len(where))) for x in (*figures, kind)]
        low, high, mean, vanished, period, exponent, resets, kind = select(parts, where)
        point, steps, noise = select((tracks.point, tracks.steps, tracks.at.noise), where)
        out, index = self.verdicts, _as_slice(point)
        if (below := (low < 0) & self.system.is_positive[:, None]).any():
            # What cannot be negative, and is so only by its noise, is zero.
            vanished = vanished | (below & (np.maximum(high, -low) <= noise))
        extinct = vanished & self.system.is_population[:, None]
        out.attractor[index] = kind
        out.regime[index] = np.where(extinct.any(axis=0), Regime.EXTINCTION, kind)
        out.extinct[:, index] = extinct
        for store, value in ((out.state_min, low), (out.state_max, high), (out.state_mean, mean)):
            store[:, index] = np.where(vanished, 0.0, value)
        out.period[index] = period
        out.exponent[index] = np.where(np.isfinite(exponent), exponent, np.nan)
        out.resets[index] = np.where(kind == Regime.SINK, 0, resets)
        if tracks.resets is not None:
            self.margin[index] = tracks.resets.margin[where]
        out.reason[index] = Reason.NONE
        out.steps[index] = steps
        if self.arrival:
            assign(self.arrival.at, index, select(tracks.at, where))
        escaped, negative = np.zeros((2, len(where)), bool)
        escaped[where] = (np.abs(high) >= UNBOUNDED).any(axis=0)
        negative[where] = (below & ~vanished & self.system.is_population[:, None]).any(axis=0)
        self.no_attractor(tracks, escaped, Regime.DIVERGED, Reason.NONE)
        self.no_attractor(tracks, negative, Regime.FAILED, Reason.NEGATIVE_POPULATION)

    def no_attractor(self, tracks: Track, where: Flags, regime: Regime, reason: Reason) -> None:
        self.withdraw(tracks.point[where], regime, reason)
        self.verdicts.steps[tracks.point[where]] = tracks.steps[where]

    def withdraw(self, index: Ints | Flags, regime: Regime, reason: Reason) -> None:
        out = self.verdicts
        out.regime[index] = out.attractor[index] = regime
        out.extinct[:, index] = False
        for store in (out.state_min, out.state_max, out.state_mean, out.period, out.exponent):
            store[..., index] = np.nan
        out.reason[index] = reason
        out.resets[index] = -1


def _as_slice(points: Ints) -> Ints | slice:
    """Points that follow each other, as most do on a plane of sinks, are quicker to write so."""
    return slice(points[0], points[-1] + 1) if (np.diff(points) == 1).all() else points
