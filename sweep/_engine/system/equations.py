"""A model's equations, with all that can be read from them without knowing a parameter's value."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import jax
import numpy as np
from jax import Array

from sweep._backend import jaxprs
from sweep._backend.task import numerics
from sweep._engine.system.graph import Graph
from sweep._engine.system.scalars import graph_of
from sweep._engine.system.switches import Switch, find_switches

Scalars = Sequence[Array]
Function = Callable[[Array, Scalars, Scalars], Scalars]
"""(time, states, parameters) to derivatives."""


@dataclass(frozen=True)
class Equations:
    """Those with the same fingerprint are equal, and share their kernels."""

    fingerprint: str
    """A hash of the computation, which a changed global or helper changes too."""
    states: int
    params: int
    function: Function = field(compare=False, repr=False)
    graph: Graph = field(compare=False, repr=False)
    switches: tuple[Switch, ...] = field(compare=False, repr=False)

    @classmethod
    def of(cls, function: Function, states: int, params: int) -> "Equations":
        scalar = jax.ShapeDtypeStruct((), np.float64)
        with numerics():
            fingerprint = jaxprs.fingerprint(function, scalar, [scalar] * states, [scalar] * params)
        graph = graph_of(function, states, params)
        return cls(
            fingerprint, states, params, function, graph, find_switches(graph, states, params)
        )

    @property
    def surfaces(self) -> int:
        return len({switch.surface for switch in self.switches})

    def __call__(self, t: Array, x: Scalars, params: Scalars) -> Scalars:
        return self.function(t, x, params)
