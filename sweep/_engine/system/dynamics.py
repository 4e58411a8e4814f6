"""A model as the engine takes it: its kind, its equations, and any impulses."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import Flags, Floats, States
from sweep._engine.system.equations import Equations, Function, Scalars
from sweep._engine.system.graph import COMPARISONS, STATE, Graph, Node

if TYPE_CHECKING:
    from sweep._engine.kinds.kind import Kind
    from sweep._engine.kinds.stepping import Stepping

_SAMPLES = 12
_UNRELATED = 0.6180339887
"""Weighs each jump against the flow, so that no term of one cancels a term of another."""


@dataclass(frozen=True)
class Impulses:
    maps: tuple[Equations, ...]
    """For each impulse, the whole state after it."""
    timetable: Equations
    """The period and then each impulse's time, from the parameters."""

    @np.errstate(all="ignore")
    def are_idle(self, params: list[Floats], t: Floats, x: States, absent: Flags | None) -> Flags:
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


@dataclass(frozen=True)
class Dynamics:
    kind: "Kind"
    equations: Equations
    """As the user gave them. The kind says what they mean."""
    impulses: Impulses | None

    @property
    def stepping(self) -> "Stepping":
        return self.kind.stepping

    @property
    def flow(self) -> Equations:
        return self.stepping.flow(self.equations)

    @property
    def jumps(self) -> tuple[Equations, ...]:
        """Whatever makes the state jump, each as the whole state after it."""
        return self.impulses.maps if self.impulses else self.stepping.jumps(self.equations)

    def rewritten(self, change: Callable[[Function], Function], states: int) -> "Dynamics":
        def changed(each: Equations) -> Equations:
            function = change(each.function)
            return (
                each if function is each.function else Equations.of(function, states, each.params)
            )

        impulses = self.impulses and replace(self.impulses, maps=tuple(map(changed, self.jumps)))
        return Dynamics(self.kind, changed(self.equations), impulses)

    def changes(self) -> Equations:
        """All that changes each state, in one sum. What holds of that holds of every part."""
        return self._summed

    @cached_property
    def _summed(self) -> Equations:
        def summed(t: Array, x: Scalars, params: Scalars) -> Scalars:
            total = list(self.flow(t, x, params))
            for k, jump in enumerate(self.jumps, 1 if self.impulses else 0):
                for i, change in _changes(jump, t, x, params).items():
                    total[i] = total[i] + _UNRELATED**k * change
            return total

        return Equations.of(summed, self.flow.states, self.flow.params) if self.jumps else self.flow

    def are_read(self) -> Flags:
        """The states that anything depends on. Any other only keeps a record, as of a catch."""
        own = self.equations.graph
        read = set().union(*map(own.states_behind, own.outputs))
        for graph in (impulse.graph for impulse in self.impulses.maps) if self.impulses else ():
            for i, root in enumerate(graph.outputs):
                untouched = graph.nodes[root] == Node(STATE, (), i)
                read |= set() if untouched else graph.states_behind(root)
        return np.isin(np.arange(self.equations.states), list(read))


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
