"""Switches in the state: comparisons at which the field jumps, such as a threshold for harvesting.

Each lies on a surface, where its guard is zero. A step holds every switch on one side, so that the
solver sees a smooth field. Where the fields of both sides point at a surface, the trajectory slides
along it with Filippov's mixture of the two.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine.system.graph import COMPARISONS, ROUNDINGS, Graph

BELOW, SLIDING, ABOVE, FREE = 0.0, 0.5, 1.0, -1.0
"""Where a switch is held. A free one follows its comparison."""
_SAMPLES = 12


class Switch(NamedTuple):
    node: int
    surface: int
    holds_above: bool
    """Whether the comparison is true where the surface's guard is positive."""


def find_switches(graph: Graph, states: int, params: int) -> tuple[Switch, ...]:
    """Comparisons whose guards are proportional, as in `x > c` and `x <= c`, share a surface."""
    if not graph.is_transparent:
        return ()
    nodes = graph.nodes
    saws = graph.downstream_of(lambda i: nodes[i].op in (*ROUNDINGS, "rem") and graph.uses_state[i])
    found = [
        index
        for index in graph.needed
        if nodes[index].op in COMPARISONS and graph.uses_state[index] and not saws[index]
    ]
    random = np.random.default_rng(0)
    t, x, p = (random.uniform(0.1, 2, (rows, _SAMPLES)) for rows in (1, states, params))
    with np.errstate(all="ignore"):
        values = graph.evaluate(np, found, t[0], x, p)
        shapes: list[np.ndarray] = []
        switches = []
        for index in found:
            guard = _guard(graph, values, index) + np.zeros(_SAMPLES)
            ratios = [guard / shape for shape in shapes]
            same = [k for k, r in enumerate(ratios) if np.ptp(r) < 1e-9 * np.abs(r[0])]
            if same:
                switches.append(Switch(index, same[0], bool(ratios[same[0]][0] > 0)))
            else:
                switches.append(Switch(index, len(shapes), True))
                shapes.append(guard)
    return tuple(switches)


def _guard(graph: Graph, values: dict[int, Any], comparison: int) -> Any:
    smaller, larger = graph.nodes[comparison].args
    return values[larger] - values[smaller]


def only_sliding(sides: Any) -> Any:
    """With every switch set free that is not sliding."""
    return None if sides is None else jnp.where(sides == SLIDING, SLIDING, FREE)


class Switched(NamedTuple):
    """The equations of a model with switches, at one point's parameters."""

    graph: Graph
    switches: tuple[Switch, ...]
    params: Sequence[Array]

    def guards(self, t: Array, x: Array, sides: Array) -> Array:
        first = {switch.surface: switch.node for switch in reversed(self.switches)}
        values = self._values([first[k] for k in sorted(first)], t, x, sides)
        return jnp.stack([_guard(self.graph, values, first[k]) for k in sorted(first)])

    def held(self, t: Array, x: Array, sides: Array) -> Array:
        """The field on the given sides, or the true one where that has left its domain."""
        fields = []
        for each in (sides, None):
            values = self._values(self.graph.outputs, t, x, each)
            fields.append(jnp.stack([values[index] for index in self.graph.outputs]))
        return jnp.where(jnp.isfinite(fields[0]), fields[0], fields[1])

    def rates(self, t: Array, x: Array, sides: Array, f: Array) -> Any:
        """The guards, and how fast they change as the state moves at `f`."""
        return jax.jvp(lambda t, x: self.guards(t, x, sides), (t, x), (jnp.ones_like(t), f))

    def both_sides(self, t: Array, x: Array, sides: Array, surface: Array) -> tuple[Array, ...]:
        """The fields below and above one surface, its guard's rate in each, and the guard."""

        def on(side: Any) -> tuple[Array, Array, Array]:
            held = jnp.where(surface, side, sides)
            guards, rates = self.rates(t, x, held, f := self.held(t, x, held))
            return f, jnp.where(surface, rates, 0.0).sum(), jnp.where(surface, guards, 0.0).sum()

        fields, rates, guards = jax.lax.map(on, np.array([BELOW, ABOVE]))
        return fields, rates, guards[0]

    def mixture(self, t: Array, x: Array, sides: Array, pull: Array) -> tuple[Array, Array]:
        """The sliding field, and the upper side's share in it. Outside 0 to 1, the slide is over.

        `pull` is the rate at which the state is drawn back when it has drifted off the surface.
        """
        (below, above), rates, guard = self.both_sides(t, x, sides, sides == SLIDING)
        share = (rates[0] + pull * guard) / (rates[0] - rates[1])
        share = jnp.where(rates[0] > rates[1], share, jnp.where(rates[0] > 0, 2.0, -1.0))
        return below + jnp.clip(share, 0.0, 1.0) * (above - below), share

    def derivative(self, t: Array, x: Array, sides: Array, pull: Array) -> Array:
        return jax.lax.cond(
            (sides == SLIDING).any(),
            lambda: self.mixture(t, x, sides, pull)[0],
            lambda: self.held(t, x, sides),
        )

    def _values(
        self, roots: Sequence[int], t: Array, x: Array, sides: Array | None
    ) -> dict[int, Any]:
        def hold(switch: Switch, side: Array) -> Any:
            outcome = jnp.where((side == ABOVE) == switch.holds_above, 1.0, 0.0)
            return lambda natural: jnp.where((side == BELOW) | (side == ABOVE), outcome, natural)

        changes = (
            {} if sides is None else {s.node: hold(s, sides[s.surface]) for s in self.switches}
        )
        return self.graph.evaluate(jnp, roots, t, jnp.unstack(x), self.params, changes)
