"""Each point's forcing: what the equations show, checked against the period that was declared."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import Flags, Floats, States
from sweep._engine.structure import probe
from sweep._engine.structure.forcing import (
    Forcing,
    bounds_during,
    forcing_of,
    is_multiple,
    tails_from,
)
from sweep._engine.system.dynamics import Dynamics
from sweep._engine.system.equations import Equations, Scalars
from sweep._engine.system.graph import OPAQUE, STATE
from sweep._engine.system.intervals import Interval
from sweep._errors import InputError

_TYPED = 1e-4
"""A declared period may be this far from the exact one, as 6.2832 is from 2 pi."""
_JUST_AFTER = 1e-15
"""A condition such as `t > 0` has settled at once, but only its reset ends the stimulus."""
_PHASES = (np.arange(12) * 0.6180339887 + 0.05) % 1
_CELLS, _MOST_REPEATS = 32, 12
_HOW_TO_DECLARE = (
    'such as forcing_period = "2*pi/omega", beside the equations or in @sweep.model. An .ode file '
    "takes it as the comment `# sweep: forcing_period = 2*pi/omega`."
)
_HOW_TO_GO_ON = (
    "Let the dependence end, as min(t, 100) does, or make the quantity that drifts a parameter and "
    "sweep it. sweep.simulate can follow the model as it is."
)


class Clock(NamedTuple):
    dynamics: Dynamics
    equations: Equations
    """All that changes the states."""
    declared: Equations | None
    """The declared period, as the one equation of a model with the same parameters."""

    @classmethod
    def of(cls, dynamics: Dynamics, period: Callable[[Scalars], Array] | None) -> "Clock":
        equations = dynamics.changes()
        if period is None or not equations.graph.is_timed:
            return cls(dynamics, equations, None)
        function = lambda _t, _x, params: [jnp.abs(period(params))]  # noqa: E731
        return cls(dynamics, equations, Equations.of(function, 1, equations.params))

    def forcing(self, params: list[Floats], x: States, absent: Flags | None = None) -> Forcing:
        """Refuses points whose dependence on time neither ends nor repeats."""
        found = self.dynamics.stepping.forcing(self._of_equations(params, x, absent))
        if (resets := self.dynamics.resets) and resets.conditions.graph.is_timed:
            found = found._replace(settles_at=np.maximum(found.settles_at, _JUST_AFTER))
        if (impulses := self.dynamics.impulses) is None:
            return found
        count, since = x.shape[-1], found.settles_at
        table = probe.table(params, count)
        times = probe.values(impulses.timetable, np.zeros(count), np.ones((1, count)), table)
        period = np.where((times[0] > 0) & np.isfinite(times).all(axis=0), times[0], np.nan)
        times[1:] = times[1:] % period + np.ceil(2 * since / period) * period
        idle = impulses.are_idle(params, times, x, absent)
        return Forcing(since, np.where(idle, found.period, period + 0 * found.period))

    @np.errstate(all="ignore")
    def is_still(self, params: list[Floats], since: Floats, box: Interval) -> Flags:
        """Where neither flow nor resets depend on time while the states stay in a box."""
        dynamics, still = self.dynamics, np.full(len(since), not self.dynamics.stepping.is_exact)
        graph = (
            replace(dynamics, impulses=None).changes() if dynamics.resets else dynamics.flow
        ).graph
        tails = tails_from(graph, params, since, box)
        for index in graph.outputs:
            still &= ~tails[index].varies
        return still

    def _of_equations(self, params: list[Floats], x: States, absent: Flags | None) -> Forcing:
        count = x.shape[-1]
        reach = None if absent is None else np.where(absent, 0.0, np.inf)
        box = None if reach is None else Interval(-reach, reach)
        found = forcing_of(self.equations.graph, params, count, box)
        plain = np.isfinite(found.settles_at) & np.isfinite(found.period)
        if self.declared is None:
            if not plain.all():
                raise InputError(_unending(bool(np.isfinite(found.settles_at[~plain]).any())))
            return found
        table = probe.table(params, count)
        period = probe.evaluate(self.declared, np.zeros(count), np.ones((1, count)), table)[0][0]
        with np.errstate(all="ignore"):
            agrees = plain & ((found.period == 0) | is_multiple(period, found.period, _TYPED))
            if (doubted := np.flatnonzero(~agrees & np.isfinite(period))).size:
                since = np.where(np.isfinite(found.settles_at), found.settles_at, 0.0)
                claim = Forcing(since[doubted], period[doubted])
                self._require(claim, found.period[doubted], table[:, doubted], x[:, doubted])
                found = found._replace(settles_at=since)
        usable = np.where(np.isfinite(period), period, np.nan)
        return Forcing(
            np.nan_to_num(found.settles_at, posinf=0), np.where(agrees, found.period, usable)
        )

    def _require(self, claim: Forcing, shown: Floats, params: Floats, x: States) -> None:
        """Check a period that the carriers do not explain."""
        repeats = np.where(shown > 0, np.round(shown / claim.period), 1)
        holds = ~(shown > 0) | (
            is_multiple(shown, claim.period, _TYPED) & (repeats <= _MOST_REPEATS)
        )
        holds &= self._values_repeat(claim, params, x) & self._bounds_repeat(claim, params)
        if not holds.all():
            first = np.argmin(holds)
            remedy = (
                f"They repeat after {shown[first]:.10g}. Give that, or leave forcing_period out."
                if shown[first] > 0
                else f"Mend it, if they have a period. If not: {_HOW_TO_GO_ON}"
            )
            raise InputError(
                f"forcing_period is {claim.period[first]:.10g}, but the equations do not repeat "
                f"after that time. {remedy}"
            )

    def _values_repeat(self, claim: Forcing, params: Floats, x: States) -> Flags:
        x = np.where(x == 0, 1.0, x) * np.linspace(0.6, 1.3, len(x))[:, None]
        now, later = (
            np.stack(
                [
                    probe.evaluate(
                        self.equations, claim.settles_at + turns * claim.period, x, params
                    )[0]
                    for turns in _PHASES + shift
                ]
            )
            for shift in (0, 1 + np.arange(len(_PHASES)) % 3)
        )
        allowed = 100 * _TYPED * np.ptp(now, axis=0) + 1e-12 * np.abs(now).max(axis=0)
        return ~(np.abs(later - now) > allowed).any(axis=(0, 1))

    def _bounds_repeat(self, claim: Forcing, params: Floats) -> Flags:
        """Values miss a narrow pulse that bounds do not, in the signals that reach the states."""
        graph = self.equations.graph
        readers = [graph.nodes[i] for i in graph.needed if graph.uses_state[i]]
        inputs = {arg for node in readers if node.op not in (STATE, OPAQUE) for arg in node.args}
        signals = (inputs | set(graph.outputs)) & set(graph.signals)
        edges = claim.settles_at + (np.arange(_CELLS + 1)[:, None] + 0.382) / _CELLS * claim.period
        holds = np.ones(len(claim.period), bool)
        first, *others = (
            bounds_during(graph, list(params), Interval(edges[:-1] + shift, edges[1:] + shift))
            for shift in np.arange(_MOST_REPEATS)[:, None] * claim.period
        )
        for index in signals:
            ours = np.stack(np.broadcast_arrays(*first[index], edges[1:])[:2])
            allowed = 100 * _TYPED * np.ptp(ours, axis=(0, 1)) + 1e-12 * np.abs(ours).max(
                axis=(0, 1)
            )
            for other in others:
                theirs = np.stack(np.broadcast_arrays(*other[index], edges[1:])[:2])
                holds &= ~(np.abs(theirs - ours) > allowed).any(axis=(0, 1))
        return holds


def _unending(has_carriers: bool) -> str:
    if has_carriers:
        return (
            "The model is forced with periods that have no short common multiple. If they have a "
            f"long one, give it, {_HOW_TO_DECLARE} If not, make each wave two more states of its "
            "own, or use sweep.simulate."
        )
    return (
        "The model's dependence on t neither ends nor plainly repeats, so it has no attractor to "
        f"find. If it does repeat, it needs its forcing_period, {_HOW_TO_DECLARE} If not: "
        f"{_HOW_TO_GO_ON}"
    )
