"""Whether a history that has gone quiet is caught by a stable equilibrium.

The equilibrium is solved for, and its rightmost root must decay. The whole history must then lie
where the equations are as good as linear: their Jacobians change by much less than that decay, or
else they change little and the trajectory has been seen to close in at the root's own rate.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import Flags, Floats, Parameters, States
from sweep._backend import kernel
from sweep._backend.task import Task
from sweep._engine import linalg
from sweep._engine import thresholds as limit
from sweep._engine.delays.roots import Linear, rightmost
from sweep._engine.delays.system import Delays, DelaySystem
from sweep._engine.delays.watch import Finding
from sweep._engine.delays.windows import Stretch
from sweep._engine.equilibrium.newton import TO_ZERO
from sweep._engine.system.equations import parameters

_NEWTON_STEPS = 30
_BALANCED = 1e-12
_FAR = 1e3
"""States that are left out are given a decay this many times the fastest rate."""


class Rest(NamedTuple):
    x: States
    solved: Flags
    exponent: Floats
    """The rightmost root's real part, roots at zero aside."""
    rate: Floats
    is_neutral: Flags
    """Whether it has a root at zero."""
    linear: Linear

    @property
    def is_stable(self) -> Flags:
        return self.solved & (self.exponent < -limit.HYPERBOLIC * self.rate)


def linearised(delays: Delays, t: Floats, x: States, params: Parameters) -> tuple[Floats, Linear]:
    """The derivative (point, state) where each state has always been `x`, and its Jacobians."""
    f, jacobian = kernel.run(Task("lags", partial(_jacobian, delays)), None, (t, x, params))
    n, jacobian = len(x), np.moveaxis(jacobian, -1, 0)
    earlier = np.zeros((len(t), delays.count, n, n))
    for k, (state, delay) in enumerate(delays.lags):
        earlier[:, delay, :, state] = jacobian[:, :, n + k]
    return f.T, Linear(jacobian[:, :, :n], earlier, delays.at(params).T)


def _jacobian(delays: Delays, _: None, point: tuple[Array, Array, Array]) -> tuple[Array, Array]:
    t, x, params = point
    both = jnp.stack([*x, *(x[state] for state in delays.states)])
    return linalg.jacobian(
        lambda x: jnp.stack(delays.equations(t, jnp.unstack(x), parameters(params))), both
    )


def solve(
    system: DelaySystem, params: Parameters, t: Floats, x: States, unit: States, vanishing: Flags
) -> Rest:
    """From `x`, with vanishing states held at zero. A state of no `unit` is left out."""
    aside = (unit == 0) | ~system.is_counted[:, None]
    # Exact zeros would lose their ratios.
    commonest = np.where(vanishing, np.abs(x) / (unit + linalg.TINY), 0.0).max(axis=0)
    rare = np.maximum(x * TO_ZERO / (commonest + linalg.TINY), unit * TO_ZERO**3)
    x, unit = np.where(vanishing, rare, x), np.where(aside, 1.0, unit)
    held, last = (vanishing | aside).T, np.full(len(t), np.inf)
    going = np.arange(len(t))
    for _ in range(_NEWTON_STEPS):
        f, linear = _in_units(system, t[going], x[:, going], params[:, going], unit[:, going])
        matrix = _without(held[going], linear.present + linear.earlier.sum(axis=1))
        # The shift keeps conserved totals, and lands on a line of equilibria where the flow would.
        shift = limit.CONSERVED_RATE * np.abs(matrix).max(axis=(1, 2))[:, None] + held[going]
        matrix = (shift + linalg.TINY)[..., None] * np.eye(len(x)) - matrix
        usable = np.isfinite(matrix).all(axis=(1, 2)) & (np.linalg.slogdet(matrix)[0] != 0)
        f = np.where(held[going], 0.0, f)[usable, :, None]
        going, step = going[usable], np.linalg.solve(matrix[usable], f)[..., 0].T
        x[:, going] += step * unit[:, going]
        last[going] = np.abs(step).max(axis=0, initial=0)
        if not len(going := going[last[going] > limit.SOLVED]):
            break
    f, linear = _in_units(system, t, x, params, unit)
    rate = _left_out(linear, aside.T, 0 * t).rate
    slack = rate[:, None] * np.where(vanishing.T, TO_ZERO**0.75, _BALANCED)
    solved = (aside.T | (np.abs(f) <= slack)).all(axis=1) & (last < limit.SOLVED_NEUTRAL)
    solved &= ~(system.is_log[:, None] & (x <= 0) & ~vanishing).any(axis=0)
    roots = np.full((len(t), 2), np.nan + 0j)
    roots[solved] = _rightmost_two(_left_out(linear, aside.T, rate).take(solved), rate[solved])
    is_neutral = np.abs(roots[:, 0]) <= limit.CONSERVED_RATE * rate
    exponent = np.where(is_neutral, roots[:, 1].real, roots[:, 0].real)
    exponent = np.where(exponent < -0.5 * _FAR * (rate + linalg.TINY), -np.inf, exponent)
    return Rest(np.where(vanishing, 0.0, x), solved, exponent, rate, is_neutral, linear)


def _rightmost_two(linear: Linear, rate: Floats) -> np.ndarray:
    """The second only where the first is zero."""
    roots = np.repeat(rightmost(linear, 1), 2, axis=1)
    if (is_zero := np.abs(roots[:, 0]) <= limit.CONSERVED_RATE * rate).any():
        roots[is_zero] = rightmost(linear.take(is_zero), 2 + linear.present.shape[-1])[:, :2]
    return roots


def _in_units(
    system: DelaySystem, t: Floats, x: States, params: Parameters, unit: States
) -> tuple[Floats, Linear]:
    f, (present, earlier, delays) = linearised(system.delays, t, x, params)
    ratios = unit.T[:, None] / unit.T[..., None]
    return f / unit.T, Linear(present * ratios, earlier * ratios[:, None], delays)


def _without(states: Flags, matrix: Floats) -> Floats:
    return np.where(states[..., None] | states[..., None, :], 0.0, matrix)


def _left_out(linear: Linear, states: Flags, rate: Floats) -> Linear:
    pull = (_FAR * rate[:, None] * states)[..., None] * np.eye(states.shape[1])
    present, earlier = _without(states, linear.present), _without(states[:, None], linear.earlier)
    return Linear(present - pull, earlier, linear.delays)


class Approach:
    """Quiet histories, beside the equilibria that they are near."""

    def __init__(
        self, system: DelaySystem, params: Parameters, start: States, found: Finding
    ) -> None:
        self.system, self.params, self.start, self.found = system, params, start, found
        low, high = map(system.from_working, (found.seen.low, found.seen.high))
        x, peak = (low + high) / 2, system.from_working(found.peak)
        is_amount = (system.is_positive | system.is_population)[:, None]
        self.unit = np.where(is_amount & ~found.vanishing, np.abs(x), peak)
        # Only a population can be absent. Any other state that has stayed at zero may leave it.
        self.unit = np.where((peak == 0) & ~is_amount, 1.0, self.unit)
        self.counts = system.is_counted[:, None] & (self.unit > 0)
        self.rest = solve(system, params, found.t, x, self.unit, found.vanishing)
        self.distance = self._distance(found.seen)

    def _distance(self, seen: Stretch) -> Floats:
        low, high = (self.system.from_working(w) - self.rest.x for w in (seen.low, seen.high))
        return np.where(self.counts, np.maximum(high, -low) / self.unit, 0.0).max(axis=0)

    def _strain(self) -> Floats:
        """The most by which the Jacobians change between the equilibrium and the history's ends."""
        found, rest, changes = self.found, self.rest, []
        unit, aside = np.where(self.counts, self.unit, 1.0), ~self.counts.T
        centre = _left_out(rest.linear, aside, 0 * found.t)
        for w in (found.seen.low, found.seen.high):
            x = self.system.from_working(w)
            x = np.where(found.vanishing, np.maximum(x, self.unit * TO_ZERO**3), x)
            linear = _in_units(self.system, found.t, x, self.params, unit)[1]
            present, earlier, _ = _left_out(linear, aside, 0 * found.t)
            change = np.abs(present - centre.present) + np.abs(earlier - centre.earlier).sum(axis=1)
            changes.append(change.sum(axis=2).max(axis=1))
        return np.maximum(*changes)

    def is_caught(self) -> Flags:
        found, rest, strain = self.found, self.rest, self._strain()
        expected = -rest.exponent * (found.seen.since - found.before.since)
        pace = np.log(self._distance(found.before) / self.distance) / expected
        closes_in = (pace > 1 - limit.NONLINEAR_SHARE) & (pace < 1 + limit.NONLINEAR_SHARE)
        closes_in &= (strain < limit.NEARLY_LINEAR * rest.rate) & (self.distance < limit.SINK_GATE)
        is_linear = strain < -limit.NEARLY_LINEAR * rest.exponent
        # A root at zero proves nothing, so there the trajectory must have come all the way.
        has_arrived = self.distance < np.where(rest.is_neutral, limit.ON_NEUTRAL_SINK, limit.SOLVED)
        # A start that has not moved may lie on a bifurcation.
        has_moved = np.abs(self.start - rest.x) > 100 * limit.ON_NEUTRAL_SINK * np.abs(self.start)
        has_arrived &= ~rest.is_neutral | has_moved.any(axis=0) | bool(self.system.conserved)
        return rest.is_stable & (has_arrived | (~rest.is_neutral & (is_linear | closes_in)))
