"""Keep a step from passing over anything that the equations do in time alone.

The solver sees the field only at its stages, and a short pulse can fall between them. So interval
arithmetic first bounds every part of the equations that depends on time alone, over the whole
step. A step ends just before a jump or a kink, which a step of no length then crosses. It is
also kept short where an exponential, a wave, a high power or a denominator changes fast.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine.branching import choose
from sweep._engine.stepping.dense import Arc
from sweep._engine.stepping.motion import Accuracy, Motion, Trial
from sweep._engine.system import intervals
from sweep._engine.system.field import Field
from sweep._engine.system.graph import COMPARISONS, KINKS, ROUNDINGS, TIME, Graph, Node, leaf
from sweep._engine.system.intervals import Interval

_INSTANT = 2.0**-47
"""As a share of the time: a few dozen roundings."""
_EFOLDS = 4.0
"""The most that an exponent may change in one step. More lets a bell curve fall between stages."""
_NEGLIGIBLE = 40.0
"""E-folds below which an exponential no longer matters."""
_HIGH_POWER = 8.0
_EXPONENTIALS = ("exp", "expm1", "exp2", "sinh", "cosh")
SUDDEN = (*COMPARISONS, *ROUNDINGS, *KINKS, "rem")
_SIGMOIDS = ("tanh", "erf")


class _Bracket(NamedTuple):
    clear: Array
    """The longest step known to be safe."""
    blocked: Array
    by_jump: Array


class Pulses:
    def cut(self, field: Field, now: Motion, h: Array) -> tuple[Array, Array]:
        return safe_step(field, now.t, h)

    def act(
        self, field: Field, now: Motion, trial: Trial, note: Array, accuracy: Accuracy
    ) -> Trial:
        """A step across a jump in time moves nothing, and cannot err."""
        hop = trial._replace(
            arc=Arc.still(now.w), accurate=note, excess=now.excess, next_h=accuracy.wished(now)
        )
        return choose(note, hop, trial)._replace(restarts=note)


@jax.jit
def safe_step(field: Field, t: Array, h: Array) -> tuple[Array, Array]:
    """At most `h`; and whether the step is one of no length, across a jump."""
    instant = _INSTANT * (jnp.abs(t) + h)

    def tried(bracket: _Bracket, length: Array) -> _Bracket:
        jumps, hurries = _obstacles(field, Interval(t, t + length + instant))
        blocked = jumps | hurries
        return _Bracket(
            jnp.where(blocked, bracket.clear, length),
            jnp.where(blocked, length, bracket.blocked),
            jnp.where(blocked, jumps, bracket.by_jump),
        )

    def is_open(bracket: _Bracket) -> Array:
        gap = bracket.blocked - bracket.clear
        return (gap > 2 * instant) & (bracket.by_jump | (gap > bracket.clear))

    def narrowed(bracket: _Bracket) -> _Bracket:
        # The whole step first, then an instant, in case the last step ended at this very jump.
        middle = jnp.where(bracket.clear > 0, (bracket.clear + bracket.blocked) / 2, 2 * instant)
        return tried(bracket, jnp.where(bracket.blocked > h, h, middle))

    def goes_on(bracket: _Bracket) -> Array:
        return (bracket.clear < h) & is_open(bracket)

    found = jax.lax.while_loop(goes_on, narrowed, _Bracket(0 * h, 2 * h + 4 * instant, h > 0))
    stuck = found.clear == 0
    return jnp.where(stuck, 6 * instant, found.clear), stuck & found.by_jump


def _obstacles(field: Field, span: Interval) -> tuple[Array, Array]:
    """Whether anything jumps in this span of time, and whether anything smooth changes too fast."""
    params, jumps, hurries = field.params, [np.False_], [np.False_]

    def visit(graph: Graph, index: int, node: Node, *args: Interval) -> Interval:
        if not args:
            return span if node.op == TIME else intervals.exactly(leaf(node, None, None, params))
        result = intervals.bounds(jnp, node.op, *args)
        if graph.uses_time[index]:
            jumps.append(_jumps(node.op, result, *args))
            hurries.append(_hurries(node.op, result, *args))
        return result

    for graph in field.system.watched:
        graph.walk(graph.signals, partial(visit, graph))
    return jnp.stack(jumps).any(), jnp.stack(hurries).any()


def _jumps(op: str, result: Interval, a: Interval, *others: Interval) -> Any:
    if op in (*COMPARISONS, *ROUNDINGS):
        return (
            (result.low < result.high)
            & (a.low == a.low)
            & (others[0].low == others[0].low if others else True)
        )
    if op == "rem":
        return (
            intervals.wraps(jnp, a, others[0]) & (jnp.abs(others[0].high) > 0) & jnp.isfinite(a.low)
        )
    if op in ("abs", "max", "min"):
        b = others[0] if others else intervals.exactly(0.0)
        return (a.low < b.high) & (b.low < a.high)
    return np.False_


def _hurries(op: str, result: Interval, a: Interval, *others: Interval) -> Any:
    if op in ("sin", "cos", "tan"):
        return a.high - a.low > math.pi / 2
    if op == "atan":
        return result.high - result.low > 1
    if op in _SIGMOIDS:
        return _change(a, -_NEGLIGIBLE / 2, _NEGLIGIBLE / 2) > _EFOLDS / 2
    if op in _EXPONENTIALS:
        return _is_steep(intervals.size(jnp, a) if op.endswith("h") else a)
    if op == "div" and others[0].low is not others[0].high:
        return _change(_logarithm(others[0]), -_NEGLIGIBLE, _NEGLIGIBLE) > _EFOLDS / 2
    if op in ("pow", "integer_pow"):
        low_power = (others[0].low >= 0) & (others[0].high <= _HIGH_POWER)
        return ~low_power & _is_steep(_logarithm(result))
    return np.False_


def _is_steep(exponent: Interval) -> Array:
    """A large exponent may be in a denominator, where it matters less and less."""
    moderate, large = (
        _change(exponent, -_NEGLIGIBLE, _NEGLIGIBLE),
        _change(exponent, _NEGLIGIBLE, 710),
    )
    return moderate + large / 8 > _EFOLDS


def _change(a: Interval, low: float, high: float) -> Array:
    return jnp.clip(a.high, low, high) - jnp.clip(a.low, low, high)


def _logarithm(a: Interval) -> Interval:
    return Interval(*map(jnp.log, intervals.size(jnp, a)))
