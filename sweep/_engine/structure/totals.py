"""Conserved totals: weighted sums of the states that never change.

Their weights cancel the field everywhere, so they show as dependent rows in a table of the field at
sample states. A pulse or a threshold could hide from such samples. So in them every switch, and
every bump in time, is given a random outcome.
"""

from functools import partial
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import A, Flags, Floats, PerState, States
from sweep._backend import kernel
from sweep._backend.task import Task
from sweep._engine.structure.forcing import tails_from
from sweep._engine.system.equations import Equations, parameters
from sweep._engine.system.graph import COMPARISONS, Graph

_SPARE_SAMPLES = 8
_DEPENDENT = 1e-11
_LINEAR = ("add", "sub", "mul", "neg", "select", "eq", "or", "time")


class Totals(NamedTuple, Generic[A]):
    number: A
    members: PerState[A]
    """The states that are in any of them."""


class _Point(NamedTuple, Generic[A]):
    swept: A
    size: PerState[A]
    since: A
    counted: PerState[A]
    random: A
    """For each node that could hide something, whether it still varies."""


def totals(
    equations: Equations,
    params: list[Floats],
    swept: tuple[int, ...],
    starts: States,
    since: Floats,
    counted: Flags,
) -> Totals:
    """Each point's totals among the `counted` states, from the time `since` on."""
    graph, count = equations.graph, starts.shape[-1]
    hiding = _hiding_places(graph)
    tails = tails_from(graph, params, since) if graph.is_timed and hiding else {}
    random = [graph.uses_state[k] or tails[k].varies for k in hiding]
    points = _Point(
        np.array([params[k] for k in swept]).reshape(-1, count),
        np.where(starts == 0, 1.0, starts),
        since + np.zeros(count),
        np.broadcast_to(counted[:, None], starts.shape),
        np.array([np.broadcast_to(flag, count) for flag in random], bool).reshape(-1, count),
    )
    fixed = np.array([np.ravel(value)[0] for value in params], float)
    task = Task("totals", partial(_at_point, equations, swept))
    return kernel.run(task, fixed, points)


def _hiding_places(graph: Graph) -> list[int]:
    if not graph.is_transparent:
        return []
    nodes, signals = graph.nodes, set(graph.signals)

    def hides(k: int) -> bool:
        if k in signals:
            return nodes[k].op not in _LINEAR and (
                nodes[k].op != "div" or nodes[k].args[1] in signals
            )
        return graph.uses_state[k] and nodes[k].op in (*COMPARISONS, "max", "min")

    return list(filter(hides, graph.needed))


def _at_point(
    equations: Equations, swept: tuple[int, ...], fixed: Array, point: _Point[Array]
) -> Totals[Array]:
    graph, n, params = equations.graph, equations.states, parameters(fixed, swept, point.swept)
    hiding, random, samples = _hiding_places(graph), np.random.default_rng(0), n + _SPARE_SAMPLES

    def field(sample: tuple[Array, Array, Array]) -> Array:
        t, x = 2 * point.since + sample[0], jnp.unstack(point.size * sample[1])
        if not hiding:
            return jnp.stack(equations(t, x, params))
        changes = {
            k: partial(_randomised, graph.nodes[k].op, point.random[row], sample[2][row])
            for row, k in enumerate(hiding)
        }
        values = graph.evaluate(jnp, graph.outputs, t, x, params, changes)
        return jnp.stack([values[k] for k in graph.outputs])

    times, factors = 10 ** random.uniform(-2, 3, samples), 2 ** random.uniform(-1, 1, (samples, n))
    # Stratified, so that each switch is seen both ways.
    chances = random.permuted(
        np.tile((np.arange(samples) + 0.5) / samples, (len(hiding), 1)), axis=1
    )
    f = jax.lax.map(field, (times, factors, chances.T))
    finite = jnp.isfinite(f).all(axis=1)
    found = _dependent_rows(jnp.where(finite, f.T, 0.0), point.counted)
    return Totals(*(jnp.where(finite.sum() > n, part, jnp.zeros_like(part)) for part in found))


def _randomised(op: str, varies: Array, chance: Array, value: Array) -> Array:
    if op in COMPARISONS:
        return jnp.where(varies, jnp.round(chance), value)
    return jnp.where(
        varies, jnp.where(value == 0, chance, jnp.sign(value) * (jnp.abs(value) + chance)), value
    )


def _dependent_rows(f: Array, counted: Array) -> Totals[Array]:
    """By Gram and Schmidt's method, taking the longest row that is left each time."""
    size = jnp.abs(f).max(axis=1, keepdims=True)
    Carry = tuple[Array, Array, Array]

    def remove_longest(_: int, carry: Carry) -> Carry:
        rows, weights, left = carry
        squares = jnp.where(left, (rows * rows).sum(axis=1), 0.0)
        chosen = (np.arange(len(f)) == squares.argmax()) & (squares > _DEPENDENT**2)
        pick, left = chosen * 1.0, left & ~chosen
        shares = jnp.where(left, rows @ (pick @ rows) / jnp.maximum(squares.max(), 1e-300), 0.0)
        return (
            rows - jnp.outer(shares, pick @ rows),
            weights - jnp.outer(shares, pick @ weights),
            left,
        )

    start = f / jnp.where(size > 0, size, 1.0), jnp.eye(len(f)), counted
    _, weights, left = jax.lax.fori_loop(0, len(f), remove_longest, start)
    return Totals(left.sum(), (left[:, None] & (jnp.abs(weights) > _DEPENDENT**0.5)).any(axis=0))


def running_totals(graph: Graph, needed: set[int]) -> np.ndarray:
    """The states that only add up what others do, feed back on nothing, and are not `needed`."""
    behind = [graph.states_behind(root) for root in graph.outputs]
    live = set(range(len(behind)))
    while idle := {i for i in live - needed if behind[i] and not any(i in behind[j] for j in live)}:
        live -= idle
    return np.array([i not in live for i in range(len(behind))])
