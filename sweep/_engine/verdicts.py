"""The results for a set of points, and the one place where they are written."""

from typing import NamedTuple

import numpy as np

from sweep._codes import Reason, Regime
from sweep._engine.records import Track, Values
from sweep._engine.system.system import System

NO_ATTRACTOR = (Regime.UNDECIDED, Regime.FAILED, Regime.DIVERGED)


class Verdicts(NamedTuple):
    """The cube's variables, with the points on the last axis."""

    regime: Values
    attractor: Values
    extinct: Values
    state_min: Values
    state_max: Values
    state_mean: Values
    period: Values
    exponent: Values
    reason: Values
    steps: Values


class Figures(NamedTuple):
    """An attractor's figures, in the user's coordinates."""

    low: Values
    high: Values
    mean: Values
    vanished: Values
    period: Values
    exponent: Values


class Arrival(NamedTuple):
    """Where and when a trajectory was found to be on its attractor, as a `Track` has it."""

    t: Values
    h: Values
    w: Values
    size: Values
    peak: Values
    forcing_period: Values
    sides: Values | None
    stiff: Values

    @classmethod
    def blank(cls, system: System, count: int) -> "Arrival":
        t, h, period = np.zeros((3, count))
        w, size, peak = np.zeros((3, system.size, count))
        surfaces = system.equations.surfaces
        sides = np.zeros((surfaces, count)) if surfaces else None
        return cls(t, h, w, size, peak, period, sides, np.zeros(count, bool))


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
        )

    def attractor(self, tracks: Track, where: Values, kind: Values, figures: Figures) -> None:
        """Record the attractors of the tracks that `where` marks."""
        chosen = np.flatnonzero(where)
        low, high, mean, vanished, period, exponent, kind = (
            np.broadcast_to(part, (*np.shape(part)[:-1], len(where))).take(chosen, axis=-1)
            for part in (*figures, kind)
        )
        out, index = self.verdicts, tracks.index[chosen]
        extinct = vanished & self.system.is_population[:, None]
        out.attractor[index] = kind
        out.regime[index] = np.where(extinct.any(axis=0), Regime.EXTINCTION, kind)
        out.extinct[:, index] = extinct
        for store, value in ((out.state_min, low), (out.state_max, high), (out.state_mean, mean)):
            store[:, index] = np.where(vanished, 0.0, value)
        out.period[index] = period
        out.exponent[index] = np.where(np.isfinite(exponent), exponent, np.nan)
        out.reason[index] = Reason.NONE
        out.steps[index] = tracks.steps[chosen]
        for name in Arrival._fields[:-1] if self.arrival else ():
            if (store := getattr(self.arrival, name)) is not None:
                store[..., index] = getattr(tracks, name)[..., chosen]
        negative = np.zeros_like(where)
        negative[chosen] = np.any(
            self.system.is_population[:, None] & ~vanished & (low < 0), axis=0
        )
        self.no_attractor(tracks, negative, Regime.FAILED, Reason.NEGATIVE_POPULATION)

    def no_attractor(self, tracks: Track, where: Values, regime: Regime, reason: Reason) -> None:
        out, index = self.verdicts, tracks.index[where]
        out.regime[index] = out.attractor[index] = regime
        out.extinct[:, index] = False
        for store in (out.state_min, out.state_max, out.state_mean, out.period, out.exponent):
            store[..., index] = np.nan
        out.reason[index] = reason
        out.steps[index] = tracks.steps[where]
