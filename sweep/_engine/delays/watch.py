"""Follow a delay equation from its start until a window shows a sign of its fate.

As in Brent's method for finding cycles, windows grow, so that in time one holds a few periods. Each
is longer than the longest delay. A round of steps ends early on the section.
"""

import math
from dataclasses import dataclass
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import A, PerState
from sweep._engine import thresholds as limit
from sweep._engine.branching import blank, choose, first_of
from sweep._engine.delays import stepping, tangent, windows
from sweep._engine.delays.evidence import Evidence, Record, Sign
from sweep._engine.delays.field import DelayField
from sweep._engine.delays.stepping import Run, Trial
from sweep._engine.delays.system import DelaySystem
from sweep._engine.delays.windows import Gauge, Mark, Returns, Stretch
from sweep._engine.records import Shared
from sweep._engine.stepping.motion import Accuracy

_ROUND = 12
_SHORTEST_WINDOW, _WINDOW_SHARE = 96, 0.5
"""In steps, and as a share of those before it."""
_BETWEEN_RENORMALISING = 36
_FINEST_SPAN = 1e-3
_LOOSEST_RTOL = 1e-5


class Order(NamedTuple, Generic[A]):
    """A point, and what it must show. The same start always takes the same steps."""

    swept: A
    start: PerState[A]
    since: A
    """The end of any stimulus."""
    forcing_period: A
    capacity: A
    sink_gate: A
    quiet_until: A
    """After a false alarm, no rest is reported before this many steps."""
    chaos_efolds: A


class Finding(NamedTuple, Generic[A]):
    sign: A
    t: A
    h: A
    steps: A
    seen: Stretch[A]
    """Up to `t`: the last window at rest, the last loop of a cycle, or else the whole run."""
    before: Stretch[A]
    """The window before the last."""
    peak: PerState[A]
    vanishing: PerState[A]
    exponent: A


class _Leg(NamedTuple):
    run: Run
    seen: Stretch[Array]
    steps: Array
    is_armed: Array
    """Whether the state has been below the section since it last crossed it."""
    until: Array
    """When it will next cross, if that is known."""
    lagged: Array
    has_landed: Array


class _Window(NamedTuple):
    number: Array
    opened: Array
    """The steps before it."""
    gauge: Gauge
    seen: Stretch[Array]
    returns: Returns
    past: Record


class _State(NamedTuple):
    order: Order[Array]
    field: DelayField
    leg: _Leg
    window: _Window
    growth: Array
    renormalised: Array
    """The steps at which the tangent last was."""


@dataclass(frozen=True)
class Watch:
    system: DelaySystem

    def start(self, shared: Shared, order: Order[Array]) -> _State:
        system, zero = self.system, jnp.zeros_like(order.since)
        field = DelayField.of(system, shared, order.swept, order.start, zero)
        w, peak = field.first, system.magnitude(field.first)
        seen, nobody = Stretch.at(zero, w), jnp.zeros(system.size, bool)
        gauge = Gauge.after(system, seen, peak, nobody, zero)._replace(span=zero + 1)
        run = stepping.launch(field, order.capacity, tangent.seed(gauge.weight))
        until = jnp.where(order.forcing_period > 0, order.forcing_period, np.inf)
        leg = _Leg(run, seen, zero, zero > 0, until, jnp.zeros(len(system.delays.lags)), zero > 0)
        past = Record(seen, zero, seen, zero, ~nobody, zero, zero, peak)
        window = _Window(zero, zero, gauge, seen, windows.no_returns(field, zero, w), past)
        return _State(order, field, leg, window, zero, zero)

    def advance(self, shared: Shared, state: _State) -> tuple[_State, Finding[Array], Array]:
        state = state._replace(leg=self._steps(shared, state))
        landed, closes = state.leg.has_landed, state.window.returns.closes
        state = jax.lax.cond(landed, lambda: self._crossed(shared, state), lambda: state)
        order, field, leg, window = state[:4]
        returns, run = window.returns, leg.run

        is_due = leg.steps - window.opened >= jnp.maximum(
            _SHORTEST_WINDOW, _WINDOW_SHARE * window.opened
        )
        is_due &= run.t - window.seen.since >= field.longest
        is_promising = returns.are_promising(run.t)
        repeats = is_promising & (returns.closes > jnp.maximum(closes, 1))
        repeats &= run.t - returns.anchor.t >= field.longest + returns.period
        trouble = self._trouble(shared, leg)
        ends = (is_due & (repeats | ~is_promising)) | (trouble != Sign.NONE)
        state = self._with_growth(state, landed & (returns.crossings == 2), ends)

        def judged() -> tuple[_State, Finding[Array]]:
            return self._judged(shared, state, repeats, trouble)

        state, finding = jax.lax.cond(ends, judged, lambda: (state, _no_finding(order)))
        return state, finding, finding.sign != Sign.NONE

    def _steps(self, shared: Shared, state: _State) -> _Leg:
        system, (order, field, first, window) = self.system, state[:4]
        gauge, peak, is_forced = window.gauge, window.past.peak, order.forcing_period > 0
        longest = jnp.where(is_forced, order.forcing_period / limit.STEPS_PER_FORCING, np.inf)
        rtol = _rtol(shared) * jnp.maximum(gauge.span, _FINEST_SPAN)
        size = jnp.where(system.is_log, peak, windows.unit_of(system, gauge.size, peak))
        peak = jnp.maximum(peak, windows.size_of(system, first.seen))
        accuracy = Accuracy(rtol, size, peak, 0 * rtol, jnp.minimum(shared.max_step, longest))

        def step(leg: _Leg) -> _Leg:
            trial = stepping.attempt(field, leg.run, accuracy, leg.until, gauge.weight)
            height = gauge.across @ trial.end
            crosses = trial.accurate & leg.is_armed & (height > gauge.level) & ~trial.lands
            taken, w = trial.accurate & ~crosses, trial.after.w[0]
            turning = trial.turning()[1]
            if system.impulses:
                low, high = jnp.minimum(trial.end, w), jnp.maximum(trial.end, w)
            else:
                low = high = w
            low, high = jnp.minimum(low, turning), jnp.maximum(high, turning)
            seen = windows.joined(leg.seen, Stretch(leg.run.t, low, high, trial.area))
            return _Leg(
                run=trial.outcome(taken),
                seen=choose(taken, seen, leg.seen),
                steps=leg.steps + 1,
                is_armed=~crosses & (leg.is_armed | (taken & is_below(height, leg.until))),
                until=jax.lax.cond(crosses, lambda: _crossing(gauge, trial), lambda: leg.until),
                lagged=trial.lagged,
                has_landed=taken & trial.lands,
            )

        def is_below(height: Array, until: Array) -> Array:
            return (height < gauge.rearmed) & (until == np.inf) & (window.number > 0)

        def goes_on(leg: _Leg) -> Array:
            return (leg.steps < first.steps + _ROUND) & ~leg.has_landed & leg.run.can_go_on

        return jax.lax.while_loop(goes_on, step, first._replace(has_landed=first.steps < 0))

    def _crossed(self, shared: Shared, state: _State) -> _State:
        order, field, leg, window = state[:4]
        t, w, period = leg.run.t, leg.run.w[0], order.forcing_period
        mark = Mark(t, windows.mark_of(field, window.gauge, leg.seen, t, w, leg.lagged), 0 * t)
        returns = windows.after_crossing(
            self.system, window.returns, window.gauge, leg.seen, mark, _rtol(shared)
        )
        until = jnp.where(period > 0, (jnp.round(t / period) + 1) * period, np.inf)
        return state._replace(
            leg=leg._replace(seen=Stretch.at(t, w), until=until),
            window=window._replace(seen=windows.joined(window.seen, leg.seen), returns=returns),
        )

    def _with_growth(self, state: _State, anchors: Array, ends: Array) -> _State:
        """Going over the ring costs about as much as the steps in it, so it waits for as many."""
        order, field, leg, window = state[:4]
        run, ring = leg.run, leg.run.ring
        is_due = leg.steps - state.renormalised >= jnp.maximum(
            _BETWEEN_RENORMALISING, ring.head - ring.oldest
        )
        is_due = (is_due | anchors | ends) & (run.t > field.longest)
        keeps_time = (order.forcing_period > 0) | (run.t < order.since + field.longest)
        run, gain = jax.lax.cond(
            is_due,
            lambda: tangent.renormalised(field, run, window.gauge.weight, keeps_time),
            lambda: (run, 0 * run.t),
        )
        growth, anchor = state.growth + gain, window.returns.anchor
        anchor = anchor._replace(growth=jnp.where(anchors, growth, anchor.growth))
        return state._replace(
            leg=leg._replace(run=run),
            window=window._replace(returns=window.returns._replace(anchor=anchor)),
            growth=growth,
            renormalised=jnp.where(is_due, leg.steps, state.renormalised),
        )

    def _trouble(self, shared: Shared, leg: _Leg) -> Array:
        bound = np.where(self.system.is_log, math.log(limit.UNBOUNDED), limit.UNBOUNDED)
        escaped = (self.system.magnitude(leg.run.w[0]) > bound) & self.system.is_counted
        return first_of(
            (escaped.any(), Sign.DIVERGED),
            (leg.run.ring.is_full, Sign.OUTGROWN),
            ((leg.steps >= shared.max_steps) | (leg.run.t > limit.ETERNITY), Sign.SPENT),
            (~leg.run.can_go_on, Sign.STUCK),
        )

    def _judged(
        self, shared: Shared, state: _State, repeats: Array, trouble: Array
    ) -> tuple[_State, Finding[Array]]:
        system, (order, field, leg, window, growth, _) = self.system, state
        t, w, returns, past = leg.run.t, leg.run.w[0], window.returns, window.past
        seen, is_forced = windows.joined(window.seen, leg.seen), order.forcing_period > 0
        shown = Evidence(system, past, window.gauge, seen, returns, t, growth, _rtol(shared))
        counts = (window.number > 0) & (seen.since >= order.since) & (trouble == Sign.NONE)
        is_quiet = ~is_forced & (leg.steps >= order.quiet_until) & shown.is_quiet(order.sink_gate)
        moves = is_forced | (window.gauge.span > limit.JITTER * limit.FLAT)
        sign = first_of((is_quiet, Sign.QUIET), (repeats & moves & shown.is_cycle, Sign.CYCLE))
        sign = jnp.where(sign == 0, shown.sign_of_long_run(order.chaos_efolds, leg.steps), sign)
        sign = jnp.where(counts, sign, trouble)
        is_cycle, is_quiet = sign == Sign.CYCLE, sign == Sign.QUIET
        finding = Finding(
            sign=sign,
            t=t,
            h=leg.run.h,
            steps=leg.steps,
            seen=choose(is_cycle, returns.last_loop, choose(is_quiet, seen, shown.run)),
            before=past.last,
            peak=shown.peak,
            vanishing=jnp.where(is_quiet, shown.vanishing(order.sink_gate), shown.leaving),
            exponent=jnp.where(is_cycle, shown.floquet_exponent, shown.lyapunov_exponent),
        )
        number, fresh = window.number + 1, Stretch.at(t, w)
        gauge = Gauge.after(system, seen, shown.peak, shown.leaving, number)
        returns = windows.no_returns(field, t, w)
        window = _Window(number, leg.steps, gauge, fresh, returns, shown.record(w))
        until = jnp.where(is_forced, leg.until, np.inf)
        leg = leg._replace(seen=fresh, is_armed=number < 0, until=until)
        return state._replace(leg=leg, window=window), finding


def _rtol(shared: Shared) -> Array:
    return jnp.minimum(shared.rtol, _LOOSEST_RTOL)


def _crossing(gauge: Gauge, trial: Trial) -> Array:
    """The time at which a step meets the section, by Newton's method on its quartic."""
    path = trial.piece.map(lambda term: gauge.across @ term[0])
    below, above = path.terms[0] - gauge.level, gauge.across @ trial.end - gauge.level
    fraction, rise = below / (below - above), path.derivative()
    for _ in range(3):
        change = (path.at_fraction(fraction) - gauge.level) / rise.at_fraction(fraction) * path.pace
        fraction = jnp.clip(jnp.where(change == change, fraction - change, fraction), 0.0, 1.0)
    return path.start + fraction / path.pace


def _no_finding(order: Order[Array]) -> Finding[Array]:
    zero, w = order.since, order.start
    nothing = Stretch(zero, w, w, w)
    shape = Finding(first_of(), zero, zero, zero, nothing, nothing, w, w > 0, zero)
    return blank(lambda: shape)
