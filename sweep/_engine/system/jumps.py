"""Jumps in the state: impulses between stretches of flow, or the iterations of a discrete model.

Either way the model is judged by its return map over one period, as a forced one is. A discrete
model is the case with no flow, and one jump in each unit of time.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine.records import Values
from sweep._engine.system.equations import Equations, Function, Scalars
from sweep._engine.system.graph import COMPARISONS, STATE, Graph, Node

_SAMPLES = 12
_UNRELATED = 0.6180339887
"""Weighs each jump against the flow, so that no term of one cancels a term of another."""


@dataclass(frozen=True)
class Jumps:
    maps: tuple[Equations, ...]
    """For each jump, the whole state after it."""
    timetable: Equations | None = None
    """The period and then each impulse's time, from the parameters. None for a discrete model."""

    @property
    def discrete(self) -> bool:
        return self.timetable is None

    def rewritten(self, change: Callable[[Function], Function], states: int) -> "Jumps":
        maps = (Equations.of(change(each.function), states, each.params) for each in self.maps)
        return replace(self, maps=tuple(maps))

    def with_flow(self, flow: Equations) -> Equations:
        """All that changes each state, in one sum. What holds of that holds of every part."""

        def changes(t: Array, x: Scalars, params: Scalars) -> Scalars:
            total = list(flow(t, x, params))
            for k, jump in enumerate(self.maps, 1):
                for i, change in _changes(jump, t, x, params).items():
                    total[i] = change if self.discrete else total[i] + _UNRELATED**k * change
            return total

        return Equations.of(changes, flow.states, flow.params)

    def are_read(self, flow: Equations) -> np.ndarray:
        """The states that anything depends on. Any other only keeps a record, as of a catch."""
        read: set[int] = set()
        for graph in (flow.graph, *(jump.graph for jump in self.maps)):
            for i, root in enumerate(graph.outputs):
                untouched = graph is not flow.graph and graph.nodes[root] == Node(STATE, (), i)
                read |= set() if untouched and not self.discrete else graph.states_behind(root)
        return np.isin(np.arange(flow.states), list(read))

    @np.errstate(all="ignore")
    def are_idle(self, params: list[Values], t: Values, x: Values, absent: Values) -> Values:
        """Where no impulse changes anything, as with a harvest of 0. `t` has a row for each."""
        random = np.random.default_rng(0)
        idle = np.full(x.shape[-1], all(jump.graph.is_transparent for jump in self.maps))
        typical = np.where(False if absent is None else absent, 0.0, np.where(x == 0, 1.0, x))
        for sample, decades in enumerate(np.linspace(0, 6, _SAMPLES)):
            for k, jump in enumerate(self.maps if idle.any() else ()):
                graph, before = (
                    jump.graph,
                    typical * 10 ** (decades * random.uniform(-1, 1, (len(x), 1))),
                )
                # A switch could hide from samples, so each is thrown at random.
                thrown = {
                    i: partial(np.full_like, fill_value=random.integers(2))
                    for i in graph.needed
                    if graph.nodes[i].op in COMPARISONS and graph.uses_state[i]
                }
                time = t[k + 1] + sample * t[0]
                after = graph.evaluate(np, graph.outputs, time, before, params, thrown)
                for root, value in zip(graph.outputs, before, strict=True):
                    idle &= after[root] == value
        return idle


def no_flow(t: Array, x: Scalars, params: Scalars) -> Scalars:
    return [jnp.zeros(()) for _ in x]


def _changes(jump: Equations, t: Array, x: Scalars, params: Scalars) -> dict[int, Array]:
    """What a jump adds to each state that it touches."""
    graph, changes = jump.graph, {}
    adding = [_only_adds_to(graph, i) for i in range(len(x))]
    after = jump(t, x, params)
    for i, root in enumerate(graph.outputs):
        if graph.nodes[root].op == STATE and adding[i]:
            continue
        # Written as (C + h*x) - C, a running total would seem to feed back on itself.
        without = [*x[:i], jnp.zeros(()), *x[i + 1 :]]
        changes[i] = jump(t, without, params)[i] if adding[i] else after[i] - x[i]
    return changes


def _only_adds_to(graph: Graph, state: int) -> bool:
    node = graph.nodes[graph.outputs[state]]
    while node.op in ("add", "sub"):
        using = [arg for arg in node.args if state in graph.states_behind(arg)]
        if len(using) != 1 or (node.op == "sub" and using[0] != node.args[0]):
            return False
        node = graph.nodes[using[0]]
    return node.op == STATE and node.value == state
