"""A model as the engine takes it: its kind, its equations, and any impulses and resets."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import Flags, Floats, States
from sweep._engine.system.equations import Equations, Function, Scalars
from sweep._engine.system.graph import COMPARISONS, CONSTANT, STATE, Graph, Node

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


class Rule(NamedTuple):
    """How a reset behaves among others at the same instant, and at the start."""

    reads_late: bool = False
    """Whether its new values use the state when its turn comes, not that which triggered it."""
    persists: bool = True
    """Whether it still fires if an earlier one has made its condition false again."""
    at_start: bool = False
    """Whether it fires at a start that meets its condition."""


@dataclass(frozen=True)
class Resets:
    maps: tuple[Equations, ...]
    """For each reset, the whole state after it."""
    conditions: Equations
    """For each, 1 where its condition holds and 0 elsewhere."""
    priorities: Equations | None
    rules: tuple[Rule, ...]

    def assigned(self, k: int) -> Flags:
        graph = self.maps[k].graph
        return np.array([graph.nodes[r] != Node(STATE, (), i) for i, r in enumerate(graph.outputs)])

    def states_read(self) -> set[int]:
        """Those that decide when resets fire."""
        graphs = [each.graph for each in (self.conditions, self.priorities) if each]
        return {i for graph in graphs for root in graph.outputs for i in graph.states_behind(root)}


@dataclass(frozen=True)
class Dynamics:
    kind: "Kind"
    equations: Equations
    """As the user gave them. The kind says what they mean."""
    impulses: Impulses | None
    resets: Resets | None = field(default=None, kw_only=True)

    @property
    def stepping(self) -> "Stepping":
        return self.kind.stepping

    @property
    def flow(self) -> Equations:
        return self.stepping.flow(self.equations)

    @property
    def jumps(self) -> tuple[Equations, ...]:
        """Whatever makes the state jump, each as the whole state after it."""
        return self._interruptions or self.stepping.jumps(self.equations)

    @property
    def _interruptions(self) -> tuple[Equations, ...]:
        return tuple(jump for part in (self.impulses, self.resets) if part for jump in part.maps)

    @property
    def watched(self) -> list[Graph]:
        """Whatever a step must not pass over."""
        return [self.flow.graph, *([self.resets.conditions.graph] if self.resets else [])]

    @property
    def is_held(self) -> Flags:
        """The states that nothing but resets changes, such as a dose or a thermostat's switch."""
        graph, resets = self.flow.graph, self.resets
        still = np.array([graph.nodes[root] == Node(CONSTANT, (), 0.0) for root in graph.outputs])
        assigned = [resets.assigned(k) for k in range(len(resets.maps))] if resets else [False]
        return still & np.any(assigned, axis=0)

    def rewritten(
        self,
        change: Callable[[Function], Function],
        reread: Callable[[Function], Function],
        states: int,
    ) -> "Dynamics":
        """With other states. `change` adapts a function with a result for each, `reread` any."""

        def changed(each: Equations, how: Callable[[Function], Function] = change) -> Equations:
            return Equations.of(how(each.function), states, each.params)

        impulses, resets = self.impulses, self.resets
        impulses = impulses and replace(impulses, maps=tuple(map(changed, impulses.maps)))
        resets = resets and Resets(
            tuple(map(changed, resets.maps)),
            changed(resets.conditions, reread),
            resets.priorities and changed(resets.priorities, reread),
            resets.rules,
        )
        return replace(self, equations=changed(self.equations), impulses=impulses, resets=resets)

    def changes(self, without: Collection[int] = ()) -> Equations:
        """All that changes each state, in one sum. What holds of that holds of every part.

        `without` numbers any resets to leave out.
        """
        return self._summed_without(without) if without else self._summed

    @cached_property
    def _summed(self) -> Equations:
        return self._summed_without(())

    def _summed_without(self, without: Collection[int]) -> Equations:
        def summed(t: Array, x: Scalars, params: Scalars) -> Scalars:
            total = list(self.flow(t, x, params))
            holds = self.resets.conditions(t, x, params) if self.resets else []
            first = len(self.jumps) - len(holds)
            for k, jump in enumerate(self.jumps):
                weight: Any = _UNRELATED ** (k + bool(self._interruptions))
                # A reset's effect depends on all that its condition does.
                weight = weight * (1 + _UNRELATED * holds[k - first]) if k >= first else weight
                for i, change in _changes(jump, t, x, params).items():
                    total[i] = total[i] if k - first in without else total[i] + weight * change
            return total

        return Equations.of(summed, self.flow.states, self.flow.params) if self.jumps else self.flow

    def are_read(self) -> Flags:
        """The states that anything depends on. Any other only keeps a record, as of a catch."""
        own = self.equations.graph
        read = set().union(*map(own.states_behind, own.outputs))
        read |= self.resets.states_read() if self.resets else set()
        for graph in (jump.graph for jump in self._interruptions):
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
