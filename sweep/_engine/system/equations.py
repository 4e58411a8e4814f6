"""A model's equations, with all that can be read from them without knowing a parameter's value."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._backend import jaxprs
from sweep._backend.task import numerics
from sweep._engine.system.graph import Graph, Node
from sweep._engine.system.scalars import graph_of
from sweep._engine.system.switches import Switch, find_switches

Scalars = Sequence[Array]
Function = Callable[[Array, Scalars, Scalars], Scalars]
"""(time, states, parameters) to derivatives."""
MOST_SEPARATE = 100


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
        fingerprint, graph = (
            _fingerprint(function, states, params),
            graph_of(function, states, params),
        )
        return cls(
            fingerprint, states, params, function, graph, find_switches(graph, states, params)
        )

    @property
    def identity(self) -> str:
        """A hash of the arithmetic alone, which unlike a jaxpr is the same in every JAX version.

        Only what is opaque to the graph must be identified by its jaxpr.
        """
        if not self.graph.is_transparent:
            return _fingerprint(self.function, self.states, self.params, portable=True)

        def digest(_: int, node: Node, *args: str) -> str:
            operands = sorted(args) if node.op in ("add", "mul", "max", "min") else args
            return hashlib.sha256(repr((node.op, node.value, *operands)).encode()).hexdigest()

        digests = self.graph.walk(self.graph.outputs, digest)
        return digest(0, Node("outputs"), *(digests[index] for index in self.graph.outputs))

    @property
    def surfaces(self) -> int:
        return len({switch.surface for switch in self.switches})

    def __call__(self, t: Array, x: Scalars, params: Scalars) -> Scalars:
        return self.function(t, x, params)


def parameters(fixed: Array, positions: Sequence[int] = (), swept: Any = ()) -> Scalars:
    """With the swept ones in their places. Very many stay in one array, from which a model can
    take its matrix whole."""
    if len(fixed) > MOST_SEPARATE:
        for k, index in enumerate(positions):
            fixed = jax.lax.dynamic_update_slice(fixed, swept[k : k + 1], (index,))
        return fixed  # type: ignore[return-value]
    params = list(jnp.unstack(fixed))
    for index, value in zip(positions, jnp.unstack(swept) if positions else (), strict=True):
        params[index] = value
    return params


def _fingerprint(function: Function, states: int, params: int, portable: bool = False) -> str:
    scalar = jax.ShapeDtypeStruct((), np.float64)
    with numerics():
        args = scalar, [scalar] * states, [scalar] * params
        return jaxprs.fingerprint(function, *args, portable=portable)
