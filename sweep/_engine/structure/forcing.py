"""What the equations' dependence on time comes to: it may end, or become periodic.

From some time on, each node of the graph is a multiple of t plus a bounded part. Sines, remainders
and roundings turn that multiple into a period: they are the carriers. A node whose bounds have
closed to one number, such as a switch that has been thrown or a pulse that has died away, has
ceased to vary. If time then reaches the equations through carriers alone, the model is forced with
their common period.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sweep._arrays import Flags, Floats, Numbers
from sweep._engine.system import intervals
from sweep._engine.system.graph import ROUNDINGS, STATE, TIME, Graph, Node, leaf
from sweep._engine.system.intervals import Interval

_EARLIEST, _LATEST, _HORIZON = 1e-15, 1e15, 1e30
"""A stimulus is looked for until `_LATEST`, and must then stay away until `_HORIZON`."""
_BISECTIONS = 13
_ONE = intervals.exactly(np.float64(1))
_DIED_AWAY = 1e-30
_LEVEL = 1e-12
"""A node that changes by less than this share has levelled off."""
_CANCELLED = 1e-12
_CARRIERS = {
    "sin": 2 * math.pi,
    "cos": 2 * math.pi,
    "tan": math.pi,
    **dict.fromkeys(ROUNDINGS, 1.0),
}
MOST_BEATS = 32
"""The common period may be this many times the longest carrier's."""
_SAME_PERIOD = 1e-9
_PHASES = np.array([0.137, 0.389, 0.716])[:, None]


class Forcing(NamedTuple):
    settles_at: Floats
    """The time from which the dependence is periodic or absent. Infinite if there is none."""
    period: Floats
    """Zero if there is no forcing by then, and NaN if the carriers have no common period."""


class Tail(NamedTuple):
    """A node from some time on: `slope * t` plus a part within `bounds`."""

    slope: Numbers
    bounds: Interval
    drifts: Any = np.False_
    """Whether that part varies other than through carriers."""
    carriers: dict[int, Numbers] = {}
    """Those that reach it, each with its period, or 0 where it has no effect."""

    @property
    def varies(self) -> Any:
        periodic = sum(period != 0 for period in self.carriers.values()) > 0
        return (self.slope != 0) | self.drifts | periodic


def forcing_of(
    graph: Graph, params: list[Floats], count: int, box: Interval | None = None
) -> Forcing:
    """`box` bounds the states. One that is zero for good passes no forcing on."""
    if not graph.is_timed:
        return Forcing(np.zeros(count), np.zeros(count))
    with np.errstate(all="ignore"):
        settles_at = _settling_time(graph, params)
        tails = tails_from(graph, params, np.minimum(settles_at, _LATEST), box)
        period = _common_period(_merged([tails[index] for index in graph.outputs]))
        for _ in range(2):
            halves = _repeats_after(graph, params, tails, settles_at, period / 2)
            period = np.where(halves, period / 2, period)
    return Forcing(settles_at + np.zeros(count), period + np.zeros(count))


def _settling_time(graph: Graph, params: list[Floats]) -> Numbers:
    def has_settled(since: Numbers) -> Any:
        tails = tails_from(graph, params, since)
        return sum(tails[i].drifts | (tails[i].slope != 0) for i in graph.outputs) == 0

    if np.all(at_once := has_settled(0.0)):
        return np.float64(0)
    early, late = np.array(_EARLIEST), np.array(_LATEST)
    for _ in range(_BISECTIONS):
        settled = has_settled(middle := np.sqrt(early * late))
        early, late = np.where(settled, early, middle), np.where(settled, middle, late)
    return np.where(at_once, 0.0, np.where(has_settled(late), late, np.inf))


def tails_from(
    graph: Graph, params: list[Floats], since: Numbers, box: Interval | None = None
) -> dict[int, Tail]:
    span = Interval(np.maximum(since, _EARLIEST**2), np.float64(_HORIZON))

    def visit(index: int, node: Node, *args: Tail) -> Tail:
        if node.op == TIME:
            return Tail(1.0, intervals.exactly(np.float64(0)))
        if node.op == STATE:
            low, high = (box.low[node.value], box.high[node.value]) if box else intervals.EVERYTHING
            return Tail(0.0, Interval(low, high))
        if not args:
            return Tail(0.0, intervals.exactly(leaf(node, None, None, params)))
        if not graph.uses_time[index]:
            return Tail(0.0, intervals.bounds(np, node.op, *(arg.bounds for arg in args)))
        fixed = [not (graph.uses_time[arg] or graph.uses_state[arg]) for arg in node.args]
        tail = _tail(index, node.op, args, fixed, span)
        if saturating := _as_saturation(graph, node):
            top, rising, half = (
                _collapsed(tails[k], span).bounds if k is not None else _ONE for k in saturating
            )
            share = intervals.bounds(np, "add", _ONE, intervals.bounds(np, "div", half, rising))
            tighter = tail._replace(bounds=intervals.bounds(np, "div", top, share))
            tail = _either(rising.low > 0, tighter, tail)
        return _ceased_if_constant(tail)

    tails: dict[int, Tail] = {}
    return graph.walk(
        graph.outputs, lambda index, *rest: tails.setdefault(index, visit(index, *rest))
    )


def _as_saturation(graph: Graph, node: Node) -> tuple[int | None, int, int] | None:
    """The nodes v, s and K if this is `v*s/(K + s)`, whose parts alone would give no bound."""
    if node.op != "div" or graph.nodes[node.args[1]].op != "add":
        return None
    above, below = graph.nodes[node.args[0]], graph.nodes[node.args[1]].args
    for rising, half in (below, below[::-1]):
        if graph.uses_time[rising] and node.args[0] == rising:
            return None, rising, half
        if graph.uses_time[rising] and above.op == "mul" and rising in above.args:
            return above.args[above.args[0] == rising], rising, half
    return None


def _tail(index: int, op: str, args: tuple[Tail, ...], fixed: list[bool], span: Interval) -> Tail:
    if op in ("add", "sub", "neg") or (op == "mul" and any(fixed)) or (op == "div" and fixed[1]):
        return _linear(op, args, fixed)
    whole = [_collapsed(arg, span) for arg in args]
    bounds = intervals.bounds(np, op, *(arg.bounds for arg in whole))
    general = Tail(0.0, bounds, sum(arg.drifts for arg in whole) > 0, _merged(whole))
    if op in _CARRIERS or (op == "rem" and fixed[1]):
        return _either(args[0].slope != 0, _carrier(index, op, args, whole[0], bounds), general)
    if op == "pow" and fixed[0]:  # (-1)^floor(t)
        alternating = Tail(
            0.0, bounds, args[1].drifts, args[1].carriers | {index: 2 / np.abs(args[1].slope)}
        )
        return _either((args[0].bounds.low == -1) & (args[1].slope != 0), alternating, general)
    if op == "select":
        flag = whole[0].bounds
        return _either(flag.high == 0, args[1], _either(flag.low != 0, args[2], general))
    if op in ("max", "min"):
        a, b = (arg.bounds for arg in (whole if op == "max" else whole[::-1]))
        return _either(a.low >= b.high, args[0], _either(b.low >= a.high, args[1], general))
    if op == "abs":
        return _either(whole[0].bounds.low >= 0, args[0], general)
    return general


def _linear(op: str, args: tuple[Tail, ...], fixed: list[bool]) -> Tail:
    bounds = intervals.bounds(np, op, *(arg.bounds for arg in args))
    if op in ("mul", "div"):
        moving, factor = args if fixed[1] else args[::-1]
        slope = (
            moving.slope * factor.bounds.low if op == "mul" else moving.slope / factor.bounds.low
        )
        slope = np.where(moving.slope == 0, 0.0, slope)
    else:
        first, last = (0.0 if op == "neg" else args[0].slope), args[-1].slope
        slope = first + last if op == "add" else first - last
        slope = np.where(np.abs(slope) <= _CANCELLED * np.abs(last), 0.0, slope)  # t - P*floor(t/P)
    return Tail(slope, bounds, sum(arg.drifts for arg in args) > 0, _merged(args))


def _carrier(index: int, op: str, args: tuple[Tail, ...], whole: Tail, bounds: Interval) -> Tail:
    phase = args[0]
    turn = np.abs(args[1].bounds.low) if op == "rem" else _CARRIERS[op]
    carriers = phase.carriers | {index: turn / np.abs(phase.slope)}
    # A remainder and a truncation change their form where the phase changes its sign.
    turns_round = (whole.bounds.low < 0) & (whole.bounds.high > 0) & (op in ("rem", "trunc"))
    if op not in ROUNDINGS:
        return Tail(0.0, bounds, phase.drifts | turns_round, carriers)
    around = Interval(phase.bounds.low - (op != "ceil"), phase.bounds.high + (op != "floor"))
    return Tail(phase.slope, around, phase.drifts | turns_round, carriers)


def _collapsed(tail: Tail, span: Interval) -> Tail:
    """The same with the multiple of t taken into the bounds."""
    if not np.any(tail.slope != 0):
        return tail
    line = intervals.bounds(np, "mul", intervals.exactly(tail.slope), span)
    bounds = intervals.bounds(np, "add", line, tail.bounds)
    return Tail(0.0, bounds, tail.drifts | (tail.slope != 0), tail.carriers)


def _ceased_if_constant(tail: Tail) -> Tail:
    low, high = tail.bounds
    died = tail.drifts & (np.maximum(-low, high) < _DIED_AWAY)
    ceased = (tail.slope == 0) & (
        died | (low == high) | (high - low <= _LEVEL * np.abs(low)) & np.isfinite(low)
    )
    constant = Tail(0.0, Interval(np.where(died, 0.0, low), np.where(died, 0.0, low)))
    return _either(ceased, constant, tail)


def _either(condition: Any, yes: Tail, no: Tail) -> Tail:
    if np.all(condition) or not np.any(condition):
        return yes if np.all(condition) else no

    def pick(a: Any, b: Any) -> Any:
        return np.where(condition, a, b)

    return Tail(
        pick(yes.slope, no.slope),
        Interval(*map(pick, yes.bounds, no.bounds)),
        pick(yes.drifts, no.drifts),
        {
            k: pick(yes.carriers.get(k, 0.0), no.carriers.get(k, 0.0))
            for k in yes.carriers | no.carriers
        },
    )


def _merged(tails: Any) -> dict[int, Numbers]:
    carriers: dict[int, Numbers] = {}
    for tail in tails:
        for index, period in tail.carriers.items():
            carriers[index] = np.maximum(carriers.get(index, 0.0), period)
    return carriers


def _common_period(carriers: dict[int, Numbers]) -> Numbers:
    if not carriers:
        return np.float64(0)
    periods = np.stack(np.broadcast_arrays(*carriers.values()))
    longest = periods.max(axis=0)
    common = np.where(longest == 0, 0.0, np.nan)
    for beats in range(1, MOST_BEATS + 1):
        fits = (is_multiple(beats * longest, periods, _SAME_PERIOD) | (periods == 0)).all(axis=0)
        common = np.where(np.isnan(common) & fits, beats * longest, common)
        if not np.isnan(common).any():
            break
    return common


def is_multiple(length: Numbers, period: Numbers, tolerance: float) -> Flags:
    turns = length / period
    return np.abs(turns - np.round(turns)) < tolerance * turns


def _repeats_after(
    graph: Graph, params: list[Floats], tails: dict[int, Tail], since: Numbers, shift: Numbers
) -> Any:
    """Whether the equations are unchanged by a shift in time, as `sin(t)^2` is by half its carrier.

    Samples are believed only for smooth waves, in which no pulse can hide between them.
    """
    nodes, signals = graph.nodes, set(graph.signals)
    is_rough = graph.downstream_of(
        lambda i: (
            graph.uses_time[i] and nodes[i].op in ("lt", "le", "max", "min", "exp", *ROUNDINGS)
        )
    )
    t = since + _PHASES * np.atleast_1d(shift)
    now, later = (graph.evaluate(np, signals, time, None, params) for time in (t, t + shift))

    def visit(index: int, node: Node, *args: Flags) -> Flags:
        same = ~tails[index].varies | (sum(~arg for arg in args) == 0) & (node.op != TIME)
        if index in signals and not is_rough[index]:
            change = np.abs(later[index] - now[index])
            same = same | (change < _SAME_PERIOD * np.ptp(now[index], axis=0)).all(axis=0)
        return np.asarray(same)

    unchanged = graph.walk(graph.outputs, visit)
    return sum(~unchanged[index] for index in graph.outputs) == 0


def bounds_during(graph: Graph, params: list[Floats], span: Interval) -> dict[int, Interval]:
    """Bounds on the nodes that depend on time alone."""

    def visit(_: int, node: Node, *args: Interval) -> Interval:
        if args:
            return intervals.bounds(np, node.op, *args)
        return span if node.op == TIME else intervals.exactly(leaf(node, None, None, params))

    return graph.walk(graph.signals, visit)
