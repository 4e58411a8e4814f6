"""The route of a point with a delay: it is watched, and after a false alarm watched again."""

from typing import Any

import numpy as np

from sweep._arrays import Flags, Parameters, States
from sweep._codes import Reason, Regime
from sweep._engine import thresholds as limit
from sweep._engine.delays import sinks
from sweep._engine.delays.evidence import Sign
from sweep._engine.delays.past import capacities
from sweep._engine.delays.system import DelaySystem
from sweep._engine.delays.watch import Finding, Order, Watch
from sweep._engine.kernels import Kernels
from sweep._engine.records import assign, select
from sweep._engine.stepping.motion import WENT_NEGATIVE
from sweep._engine.structure import probe
from sweep._engine.structure.job import params_at
from sweep._engine.system.intervals import Interval
from sweep._engine.verdicts import Ledger, Verdicts

_EXPLODED = 1e10
"""A state that has outgrown the start by this factor when the steps vanish has blown up."""


class Route:
    """Verdicts for some points, each with the order that led to it and the time that it took."""

    def __init__(self, kernels: Kernels, swept: Parameters, starts: States) -> None:
        assert isinstance(kernels.system, DelaySystem)
        self.kernels, self.system = kernels, kernels.system
        count, system = starts.shape[-1], self.system
        self.verdicts, self.t = Ledger(system, count).verdicts, np.zeros(count)
        self.params = probe.table(params_at(kernels.params, system.swept, swept), count)
        since, period = system.clock.forcing(params_at(kernels.params, system.swept, swept), starts)
        one, efolds = np.ones(count), kernels.settings.chaos_efolds
        self.orders = Order(
            swept=swept.copy(),
            start=starts.copy(),
            since=since * one,
            forcing_period=period * one,
            capacity=capacities(2, system)[0] * one,
            sink_gate=limit.QUIET * one,
            quiet_until=0 * one,
            chaos_efolds=efolds * one,
        )
        with np.errstate(all="ignore"):
            self._follow()

    def _follow(self) -> None:
        watch, orders = Watch(self.system), self.orders
        waiting = orders.forcing_period >= 0
        self._close(np.flatnonzero(~waiting), Regime.FAILED, Reason.NOT_FINITE)
        while len(points := np.flatnonzero(waiting)):
            found = self.kernels.run("watch", select(orders, waiting), watch.start, watch.advance)
            self.verdicts.steps[points], self.t[points] = found.steps, found.t
            for signs, judge in (
                ([Sign.QUIET], self._at_rest),
                ([Sign.CYCLE], self._cycles),
                ([Sign.CHAOS], self._chaos),
                ([Sign.TORUS], self._tori),
                ([Sign.OUTGROWN], self._outgrown),
                ([Sign.DIVERGED, Sign.STUCK, Sign.SPENT], self._lost),
            ):
                if (shown := np.isin(found.sign, signs)).any():
                    judge(points[shown], select(found, shown))
            waiting = self.verdicts.regime == Regime.PENDING

    def _at_rest(self, points: np.ndarray, found: Finding) -> None:
        near = sinks.Approach(
            self.system, self.params[:, points], self.orders.start[:, points], found
        )
        rest, caught, orders = near.rest, near.is_caught(), self.orders
        figures = rest.x, rest.x, rest.x, found.vanishing, np.nan * found.t, rest.exponent
        self._record(points[caught], Regime.SINK, *select(figures, caught))
        is_lost = ~caught & rest.solved & np.isnan(rest.exponent)
        self._close(points[is_lost], Regime.UNDECIDED, Reason.HISTORY_TOO_LONG)
        # A population that is merely in a trough will come back by itself.
        is_stuck = ~caught & rest.solved & (near.distance < limit.HYPERBOLIC) & ~is_lost
        is_stuck &= ~(found.vanishing & near.counts).any(axis=0)
        repels = rest.exponent > limit.HYPERBOLIC * rest.rate
        self._close(points[is_stuck & repels], Regime.UNDECIDED, Reason.UNSTABLE_EQUILIBRIUM)
        self._close(points[is_stuck & ~repels], Regime.UNDECIDED, Reason.NONHYPERBOLIC)
        orders.sink_gate[points] = np.maximum(orders.sink_gate[points] / 10, limit.SOLVED)
        orders.quiet_until[points] = found.steps * np.where(rest.is_stable, 1.1, 2.0)

    def _figures(self, found: Finding) -> tuple[States, States, States, Flags]:
        low, high = map(self.system.from_working, (found.seen.low, found.seen.high))
        return low, high, found.seen.area / (found.t - found.seen.since), found.vanishing

    def _cycles(self, points: np.ndarray, found: Finding) -> None:
        system, (low, high, mean, gone) = self.system, self._figures(found)
        is_amount = (system.is_positive | system.is_population)[:, None]
        size = np.maximum(np.abs(high), ~is_amount * system.from_working(found.peak))
        still = gone | (high - low <= limit.FLAT * size) | ~system.is_counted[:, None]
        flat, period = still.all(axis=0), found.t - found.seen.since
        low, high = np.where(flat, mean, low), np.where(flat, mean, high)
        kind = np.where(flat, Regime.SINK, Regime.LIMIT_CYCLE)
        period = np.where(flat, np.nan, period)
        self._record(points, kind, low, high, mean, gone, period, found.exponent)

    def _chaos(self, points: np.ndarray, found: Finding) -> None:
        """It must last longer where a sink could end it."""
        usual, (low, high, mean, gone) = self.kernels.settings.chaos_efolds, self._figures(found)
        rival, unit = np.zeros(len(points), bool), np.maximum(np.abs(low), np.abs(high))
        missing = np.eye(len(low), dtype=bool)[self.system.is_population, :, None]
        for x, lost in [(mean, gone), (high, gone), *((high, gone | one) for one in missing)]:
            rival |= sinks.solve(
                self.system, self.params[:, points], found.t, x, unit, lost
            ).is_stable
        is_early = rival & (self.orders.chaos_efolds[points] == usual)
        is_early &= self.orders.forcing_period[points] == 0
        self.orders.chaos_efolds[points[is_early]] *= limit.RIVAL_PATIENCE
        figures = low, high, mean, gone, np.nan * found.t, found.exponent
        self._record(points[~is_early], Regime.CHAOS, *select(figures, ~is_early))

    def _tori(self, points: np.ndarray, found: Finding) -> None:
        """A cycle that the forcing has no hold on keeps its own time, and is no torus."""
        low, high, mean, gone = self._figures(found)
        box = Interval(np.where(gone, 0.0, -np.inf), np.where(gone, 0.0, np.inf))
        is_free = self.system.clock.is_still(list(self.params[:, points]), found.t, box)
        is_free &= self.orders.forcing_period[points] > 0
        if self.system.impulses:
            times = np.zeros((1 + len(self.system.jumps), len(points)))
            is_free &= self.system.impulses.are_idle(
                list(self.params[:, points]), times, high, gone
            )
        self.orders.forcing_period[points[is_free]] = 0
        figures = low, high, mean, gone, np.nan * found.t, found.exponent
        self._record(points[~is_free], Regime.QUASIPERIODIC, *select(figures, ~is_free))

    def _outgrown(self, points: np.ndarray, _: Finding) -> None:
        sizes, capacity = np.array(capacities(2, self.system)), self.orders.capacity[points]
        self._close(points[capacity == sizes[-1]], Regime.UNDECIDED, Reason.HISTORY_TOO_LONG)
        self.orders.capacity[points] = sizes[np.searchsorted(sizes[:-1], capacity, "right")]

    def _lost(self, points: np.ndarray, found: Finding) -> None:
        is_stuck, start = found.sign == Sign.STUCK, self.orders.start[:, points]
        peak = self.system.from_working(found.peak)[self.system.is_counted].max(axis=0)
        exploded = is_stuck & (peak > _EXPLODED * np.abs(start).max(axis=0, initial=1.0))
        self._close(points[found.sign == Sign.SPENT], Regime.UNDECIDED, Reason.STEP_BUDGET)
        self._close(points[is_stuck], Regime.FAILED, Reason.STEP_UNDERFLOW)
        self._close(points[is_stuck & (found.t == 0)], Regime.FAILED, Reason.NOT_FINITE)
        self._close(points[found.h == WENT_NEGATIVE], Regime.FAILED, Reason.NEGATIVE_POPULATION)
        self._close(points[(found.sign == Sign.DIVERGED) | exploded], Regime.DIVERGED, Reason.NONE)

    def _record(self, points: np.ndarray, kind: Any, *figures: np.ndarray) -> None:
        low, high, mean, vanished, period, exponent = figures
        system, out = self.system, self.verdicts
        extinct, counted = vanished & system.is_population[:, None], system.is_counted[:, None]
        low, high, mean = (
            np.where(counted, np.where(vanished, 0.0, x), np.nan) for x in (low, high, mean)
        )
        found = out._replace(
            regime=np.where(extinct.any(axis=0), Regime.EXTINCTION, kind),
            attractor=kind,
            extinct=extinct,
            state_min=low,
            state_max=high,
            state_mean=mean,
            period=period,
            exponent=np.where(np.isfinite(exponent), exponent, np.nan),
            reason=np.full(len(points), Reason.NONE),
            steps=out.steps[points],
            resets=out.resets[points],
        )
        assign(out, points, found)
        negative = (system.is_population[:, None] & (low < 0)).any(axis=0)
        self._close(points[negative], Regime.FAILED, Reason.NEGATIVE_POPULATION)
        # Only a logarithm can follow a trough below the smallest number.
        is_held = system.is_linear_positive & system.is_population & ~system.is_fed
        sunk = (is_held[:, None] & ~vanished & (low < limit.UNDERFLOWED)).any(axis=0)
        self._close(points[sunk & ~negative], Regime.FAILED, Reason.STEP_UNDERFLOW)

    def _close(self, points: np.ndarray, regime: Regime, reason: Reason) -> None:
        out = self.verdicts
        out.regime[points] = out.attractor[points] = regime
        out.reason[points], out.extinct[:, points] = reason, False
        for store in (out.state_min, out.state_max, out.state_mean, out.period, out.exponent):
            store[..., points] = np.nan


def classify(kernels: Kernels, swept: Parameters, starts: States) -> Verdicts:
    return Route(kernels, swept, starts).verdicts
