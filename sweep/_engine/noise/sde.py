"""A model with its noise, and what each state does near zero, at the points that are alike in it.

A population whose noise is proportional to it is a logarithm, where that noise is additive. Any
other state keeps the user's coordinate, with a rule for zero.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from enum import IntEnum

import numpy as np
from jax import Array

from sweep._arrays import Flags, Floats, Ints, Parameters, States
from sweep._engine.structure import probe
from sweep._engine.structure.job import Structure
from sweep._engine.structure.signs import patterns
from sweep._engine.system.equations import Equations, Scalars
from sweep._engine.system.graph import STATE, Graph, Node
from sweep._engine.system.system import System

_SAME = 1e-12


@dataclass(frozen=True)
class Noise:
    """A sum of terms g dW for each state. A model with no noise has no terms."""

    amplitudes: Equations
    """Each term's g."""
    states: tuple[int, ...]
    processes: tuple[int, ...]
    """Each term's Wiener process, numbered from 0."""
    stratonovich: bool

    @property
    def size(self) -> int:
        return len(set(self.processes))

    def terms_of(self, state: int) -> list[int]:
        return [term for term, owner in enumerate(self.states) if owner == state]


class AtZero(IntEnum):
    PASSES = 0
    NEVER_ARRIVES = 1
    """It is a logarithm."""
    FADES = 2
    """Its noise, if it has any, vanishes there, as a square root does. An inflow can revive it."""
    IS_ABSORBED = 3
    """Its noise would carry it past, and nothing flows in."""
    IS_REFLECTED = 4
    """Its noise would carry it past, and something flows in."""


@dataclass(frozen=True)
class Sde:
    system: System
    noise: Noise
    at_zero: tuple[int, ...]
    timed: System
    """With the noise among its equations, for finding all that they do in time."""

    def where(self, *rules: AtZero) -> Flags:
        return np.isin(self.at_zero, rules)

    @property
    def is_floored(self) -> Flags:
        return ~self.where(AtZero.PASSES, AtZero.NEVER_ARRIVES)

    @property
    def is_noisy(self) -> Flags:
        return np.isin(np.arange(self.system.size), self.noise.states)

    @property
    def varying_terms(self) -> list[int]:
        """Those that depend on the state in the working coordinates."""
        graph, logs = self.noise.amplitudes.graph, self.system.logs
        return [
            term
            for term, state in enumerate(self.noise.states)
            if graph.uses_state[graph.outputs[term]] and not logs[state]
        ]


@np.errstate(all="ignore")
def alike(
    structure: Structure, noise: Noise, swept: Parameters, starts: States
) -> Iterator[tuple[Ints, Sde]]:
    """The points that share a kernel, with its equation."""
    dynamics, since = structure.dynamics, np.zeros(starts.shape[-1])
    rules = rules_at_zero(structure, noise, swept, starts)
    as_given = {field.name: getattr(dynamics, field.name) for field in fields(dynamics)}
    timed = dynamics.equations
    if noise.amplitudes.graph.is_timed:

        def both(t: Array, x: Scalars, params: Scalars) -> Scalars:
            return [*dynamics.equations(t, x, params), *noise.amplitudes(t, x, params)]

        timed = Equations.of(both, timed.states, timed.params)
    for group in structure.groups(swept, starts, since, whole=True):
        for own, points in patterns(rules[:, group.points]):
            # Noise need not keep frequencies on their simplex, so nothing holds them there.
            logs = tuple((own == AtZero.NEVER_ARRIVES).tolist())
            system = replace(group.system, **as_given, logs=logs, simplices=())
            yield (
                group.points[points],
                Sde(system, noise, tuple(own.tolist()), replace(system, equations=timed)),
            )


@np.errstate(all="ignore")
def rules_at_zero(structure: Structure, noise: Noise, swept: Parameters, starts: States) -> Ints:
    """(state, point): an `AtZero`."""
    reading = structure.read(swept, starts, np.zeros(starts.shape[-1]), whole=True)
    vanishes, is_root = (flags[:, None] for flags in _near_zero(structure, noise))
    populations = reading.populations
    if structure.listed is None:
        populations = populations & (vanishes | ~_are_deviations(structure, starts))
    # Noise that takes one state below zero may take with it those that it feeds.
    is_fed_safely = (populations | vanishes).all(axis=0)
    is_noisy = np.isin(np.arange(len(starts)), noise.states)[:, None]
    positive = reading.positive & (is_noisy | is_fed_safely | reading.invariant)
    fades = vanishes & (populations | positive | (is_root & (starts >= 0)))
    in_proportion = [
        all(_is_proportional(noise.amplitudes.graph, term, i) for term in noise.terms_of(i))
        for i in range(len(starts))
    ]
    is_flow = not structure.dynamics.stepping.is_exact
    logs = reading.logs & reading.invariant & np.array(in_proportion)[:, None] & is_flow
    rules = {
        AtZero.NEVER_ARRIVES: logs,
        AtZero.FADES: fades,
        AtZero.IS_ABSORBED: populations & (reading.invariant | reading.logs),
        AtZero.IS_REFLECTED: populations,
    }
    return np.select(list(rules.values()), list(rules), AtZero.PASSES).astype(np.int8)


def _near_zero(structure: Structure, noise: Noise) -> tuple[Flags, Flags]:
    """The states whose noise vanishes at zero, and those whose noise has no value below it."""
    sampled, size = probe.Probe(structure.equations, structure.samples), noise.amplitudes.states
    vanishes, is_root = np.ones(size, bool), np.zeros(size, bool)

    def amplitudes(state: int, factor: float) -> Floats:
        x = np.abs(sampled.near) * np.where(np.arange(size) == state, factor, 1.0)[:, None]
        graph = noise.amplitudes.graph
        if not graph.is_transparent:
            every = probe.values(noise.amplitudes, sampled.t, x, sampled.params)
            return every[noise.terms_of(state)]
        roots = [graph.outputs[term] for term in noise.terms_of(state)]
        values = graph.evaluate(np, roots, sampled.t, x, sampled.params)
        return np.array([values[root] + 0 * sampled.t for root in roots])

    for i in set(noise.states):
        vanishes[i] = not (np.abs(amplitudes(i, 0.0)) > 0).any()
        is_root[i] = np.isnan(amplitudes(i, -1e-6)).any()
    return vanishes, is_root


def _are_deviations(structure: Structure, starts: States) -> Flags:
    """States such as that of x' = -x, which follow themselves alone, and alike on either side.

    That one of them keeps its sign with no noise does not make it an amount.
    """
    graph, sampled = structure.equations.graph, probe.Probe(structure.equations, structure.samples)
    alone = [graph.states_behind(root) <= {i} for i, root in enumerate(graph.outputs)]
    if not any(alone) or not graph.is_transparent:
        return np.zeros((len(starts), 1), bool)
    above, below = (
        graph.evaluate(np, graph.outputs, sampled.t, sign * sampled.near, sampled.params)
        for sign in (1, -1)
    )
    odd = [np.allclose(above[root], -below[root], rtol=_SAME, atol=0) for root in graph.outputs]
    return (np.array(alone) & np.array(odd))[:, None]


def _is_proportional(graph: Graph, term: int, state: int) -> bool:
    """Whether a term is the state times something that no state affects."""

    def visit(_: int, node: Node, *args: bool) -> bool:
        free = [not graph.uses_state[arg] for arg in node.args]
        if node.op == "mul":
            return (args[0] and free[1]) or (args[1] and free[0])
        if node.op == "div":
            return args[0] and free[1]
        return all(args) if node.op in ("add", "sub", "neg") else node == Node(STATE, (), state)

    root = graph.outputs[term]
    return graph.walk([root], visit)[root]
