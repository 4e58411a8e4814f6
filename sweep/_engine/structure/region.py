"""One reading for a whole region of values, so that a loop of trajectories needs no other.

In a region, each parameter keeps its sign and its side of 1, and each start its sign and decade. It
has one system if all its samples read alike, and interval arithmetic proves that system's signs
throughout. The rest of a system rests on identities, which smooth equations keep between samples.
The samples depend on the region alone, so no result depends on the calls before it.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sweep._arrays import Floats
from sweep._engine.kinds.kind import FLOW
from sweep._engine.structure.job import Group, Structure
from sweep._engine.structure.probe import SAMPLES, Samples
from sweep._engine.structure.signs import bounds_over
from sweep._engine.system.dynamics import Dynamics
from sweep._engine.system.equations import MOST_SEPARATE
from sweep._engine.system.graph import COMPARISONS, KINKS, OPAQUE, ROUNDINGS, Graph
from sweep._engine.system.intervals import EVERYTHING, Interval
from sweep._engine.system.system import System

_MOST_STATES = 8
_LARGEST = 1e30
_DECADES = 2
"""How far from 1 the samples of a parameter go."""
_ON_A_SIMPLEX = 1e-9
_ROUGH = (*COMPARISONS, *KINKS, *ROUNDINGS, OPAQUE, "eq", "rem", "select")


class Region(NamedTuple):
    params: tuple[Interval, ...]
    starts: tuple[float, ...]
    """The least of each one's decade."""


def region_of(params: Floats, start: Floats) -> Region | None:
    """None for a large model or extreme values, and for a start that may be frequencies."""
    if len(start) > _MOST_STATES or len(params) > MOST_SEPARATE:
        return None
    if any(x and not 1 / _LARGEST < abs(x) < _LARGEST for x in params.tolist()):
        return None
    if (np.abs(_subsets(len(start)) @ start - 1) < _ON_A_SIMPLEX).any():
        return None
    decades = np.sign(start) * 10 ** np.floor(np.log10(np.abs(start) + (start == 0)))
    return Region(tuple(map(_range_of, params.tolist())), tuple(decades.tolist()))


@cache
def _subsets(count: int) -> Floats:
    """(set, member), for each set of two or more."""
    members = np.arange(2**count)[:, None] >> np.arange(count) & 1
    return 1.0 * members[members.sum(axis=1) > 1]


def _range_of(value: float) -> Interval:
    if value < 0:
        return Interval(*(-end for end in reversed(_range_of(-value))))
    if value in (0, 1):
        return Interval(value, value)
    return Interval(1.0, _LARGEST) if value > 1 else Interval(1 / _LARGEST, 1.0)


class Uniform(Structure):
    """The structure of any one point of a region."""

    group: Group

    def groups(self, *_: Any, **__: Any) -> Iterator[Group]:
        yield self.group


def uniform_over(
    region: Region, dynamics: Dynamics, listed: tuple[bool, ...] | None
) -> Uniform | None:
    """None unless the model is a smooth flow, with one system throughout the region."""
    graph = dynamics.equations.graph
    if dynamics != Dynamics(FLOW, dynamics.equations, None) or not _is_smooth(graph):
        return None
    samples, every = _samples_of(region), tuple(range(len(region.params)))
    sampled = Structure(dynamics, None, every, listed, samples)
    group, *others = sampled.groups(*samples, np.zeros(SAMPLES), whole=True, presume=False)
    if others or not _is_proven(group.system, region):
        return None
    uniform = Uniform(dynamics, None, (), listed, samples)
    uniform.group = group._replace(points=np.arange(1), system=replace(group.system, swept=()))
    return uniform


def _is_smooth(graph: Graph) -> bool:
    return not any(graph.nodes[index].op in _ROUGH for index in graph.needed)


def _samples_of(region: Region) -> Samples:
    random = np.random.default_rng(0)
    ends = np.array(region.params, float).reshape(-1, 2)
    low, high = (np.sign(ends) * np.clip(np.abs(ends), 10.0**-_DECADES, 10.0**_DECADES)).T[
        ..., None
    ]
    ratio = np.divide(high, low, out=np.ones_like(low), where=low != 0)
    starts = np.array(region.starts)[:, None] * random.uniform(1, 9, (len(region.starts), SAMPLES))
    return Samples(low * ratio ** random.uniform(size=(len(ends), SAMPLES)), starts)


@np.errstate(all="ignore")
def _is_proven(system: System, region: Region) -> bool:
    """Whether at zero no positive state has an outflow, and no logarithm an inflow."""
    graph, params = system.equations.graph, [Interval(*np.array(ends)) for ends in region.params]
    box = [Interval(*np.array([0 if x else -np.inf, np.inf])) for x in system.positive]
    for i in np.flatnonzero(system.positive).tolist():
        root, at_zero = graph.outputs[i], [*box[:i], Interval(*np.zeros(2)), *box[i + 1 :]]
        low, high = bounds_over(graph, root, EVERYTHING, at_zero, params)[root]
        if not (low >= 0 and (high <= 0 or not system.logs[i])):
            return False
    return True
