"""The extremes and the time averages of a model's outputs over each attractor."""

from dataclasses import dataclass
from typing import Generic, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import A, Flags, Floats, PerState
from sweep._codes import Regime
from sweep._engine.measures.attractors import Attractors
from sweep._engine.measures.tour import Observer, Tour
from sweep._engine.stepping.motion import Motion, Trial
from sweep._engine.structure import probe
from sweep._engine.structure.forcing import forcing_of, is_multiple
from sweep._engine.structure.job import params_at
from sweep._engine.system.equations import Equations
from sweep._engine.system.field import Field
from sweep._engine.system.graph import COMPARISONS, KINKS, OPAQUE, ROUNDINGS, Graph

_ROUGH = (*COMPARISONS, *ROUNDINGS, *KINKS, "rem", OPAQUE)
_STEPS_IF_ROUGH = 1024
"""In a period. Steps end on the switches of the equations, but not on those of an output."""
_SHARE_OF_RUN = 0.5
_SAME_TIME = 1.05


class Summary(NamedTuple, Generic[A]):
    low: A
    high: A
    mean: A
    """While a tour lasts, the integral."""


class _Tally(NamedTuple, Generic[A]):
    summary: Summary[A]
    vanished: PerState[A]


def are_rough(graph: Graph) -> np.ndarray:
    def is_source(i: int) -> bool:
        return graph.nodes[i].op in _ROUGH and (graph.uses_state[i] or graph.uses_time[i])

    return np.array(graph.downstream_of(is_source))[list(graph.outputs)]


@dataclass(frozen=True)
class _Outputs(Observer):
    outputs: Equations

    def after_step(
        self, field: Field, tour: Tour[Array], trial: Trial, now: Motion
    ) -> tuple[_Tally[Array], Motion]:
        was, vanished = tour.tally

        def at(fraction: Array | float, w: Array) -> Array:
            x = jnp.where(vanished, 0.0, field.system.physical(w))
            return jnp.stack(
                self.outputs(tour.at.t + fraction * trial.h, jnp.unstack(x), field.params)
            )

        smooth = jnp.asarray(~are_rough(self.outputs.graph))
        seen, area = field.system.stepping.sampled(at, trial, smooth)
        low, high = jnp.minimum(was.low, seen.min(axis=0)), jnp.maximum(was.high, seen.max(axis=0))
        return _Tally(Summary(low, high, was.mean + area), vanished), now


def outputs_over(found: Attractors, outputs: Equations, since: Floats) -> Summary:
    """Each is (output, point). `since` is the end of any stimulus."""
    kernels, verdicts = found.kernels, found.verdicts
    result = Summary(*np.full((3, len(outputs.graph.outputs), len(found)), np.nan))
    params = params_at(kernels.params, kernels.system.swept, found.arrival.at.swept)
    resting = found.are(Regime.SINK) & ~(found.forced & outputs.graph.is_timed)
    if resting.any():
        table = probe.table(params, len(found))[:, resting]
        values = probe.values(
            outputs, 2 * since[resting] + 1, verdicts.state_mean[:, resting], table
        )
        for store in result:
            store[:, resting] = values
    if (moving := (found.are(Regime.SINK) & ~resting) | found.periodic | found.aperiodic).any():
        for store, values in zip(result, _toured(found.only(moving), outputs), strict=True):
            store[:, moving] = values
    lasting = are_lasting(outputs.graph, params, since, found.arrival.at.forcing_period)
    return Summary(*(np.where(lasting, part, np.nan) for part in result))


def _toured(found: Attractors, outputs: Equations) -> Summary:
    zero = np.zeros((len(outputs.graph.outputs), len(found)))
    duration = np.where(found.aperiodic, _SHARE_OF_RUN * found.arrival.at.t, found.period)
    tours = found.tours(
        duration, _Tally(Summary(zero + np.inf, zero - np.inf, zero), found.vanished)
    )
    if are_rough(outputs.graph).any():
        tours = tours._replace(longest=np.minimum(tours.longest, found.period / _STEPS_IF_ROUGH))
    ended = found.closely_followed(_Outputs(outputs), tours)
    low, high, area = ended.tally.summary
    whole = low, high, area / (ended.at.t - tours.at.t)
    return Summary(*(np.where(ended.has_arrived, part, np.nan) for part in whole))


def are_lasting(graph: Graph, params: list[Floats], since: Floats, period: Floats) -> Flags:
    """An output that depends on time otherwise than the equations do has no fixed range."""
    lasting = np.ones((len(graph.outputs), len(since)), bool)
    for k, root in enumerate(graph.outputs):
        if graph.uses_time[root]:
            own = forcing_of(Graph(graph.nodes, [root]), params, len(since))
            repeats = (own.period == 0) | is_multiple(period, own.period, 1e-4)
            lasting[k] = repeats & (own.settles_at <= _SAME_TIME * since)
    return lasting
