"""Measures of a delay equation: integrate it once more, and keep tallies from its verdict on."""

from dataclasses import dataclass
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import A, Floats, PerState
from sweep._codes import Regime
from sweep._engine import thresholds as limit
from sweep._engine.delays import stepping
from sweep._engine.delays.field import DelayField
from sweep._engine.delays.past import capacities
from sweep._engine.delays.stepping import Run, Trial
from sweep._engine.delays.system import DelaySystem
from sweep._engine.delays.verdict import Route
from sweep._engine.measures import peaks
from sweep._engine.measures.outputs import Summary, are_lasting, are_rough
from sweep._engine.measures.request import Request
from sweep._engine.records import Shared, assign, select
from sweep._engine.stepping import motion
from sweep._engine.stepping.dense import Arc
from sweep._engine.structure import probe
from sweep._engine.system.equations import Equations

_ROUND = 64
_PERIODS = 3.1
"""Enough to meet a maximum, then a minimum, and go once round from there."""
_STEPS_IF_ROUGH = 1024
_SAME_ORBIT = 1e-2
"""The share of its range by which an extreme may differ from the verdict's."""


class _Tally(NamedTuple, Generic[A]):
    ever: Summary[A]
    """Of the states, from the start on."""
    states: Summary[A]
    outputs: Summary[A]
    peaks: peaks.Tally[A]
    strobes: A


class _Tour(NamedTuple, Generic[A]):
    swept: A
    start: PerState[A]
    capacity: A
    rtol: A
    longest: A
    """The longest step, once tallies are kept."""
    forcing_period: A
    begins: A
    summed_until: A
    ends: A
    steps_left: A
    unit: PerState[A]
    vanished: PerState[A]
    tally: _Tally[A]


_State = tuple[_Tour[Array], DelayField, Run]


@dataclass(frozen=True)
class _Kernel:
    system: DelaySystem
    outputs: Equations | None

    def start(self, shared: Shared, tour: _Tour[Array]) -> _State:
        field = DelayField.of(self.system, shared, tour.swept, tour.start, 0 * tour.begins)
        return tour, field, stepping.launch(field, tour.capacity)

    def advance(self, shared: Shared, state: _State) -> tuple[_State, tuple[object, ...], Array]:
        def goes_on(state: _State) -> Array:
            tour, _, run = state
            return (run.t < tour.ends) & (tour.steps_left > 0) & run.can_go_on

        pause = state[0].steps_left - _ROUND
        tour, _, run = state = jax.lax.while_loop(
            lambda state: goes_on(state) & (state[0].steps_left > pause),
            lambda state: self._step(shared, *state),
            state,
        )
        return state, (tour.tally, run.t >= tour.ends, run.ring.is_full), ~goes_on(state)

    def _step(self, shared: Shared, tour: _Tour[Array], field: DelayField, run: Run) -> _State:
        was, counts = tour.tally, run.t >= tour.begins
        peak = jnp.maximum(*map(self.system.magnitude, was.ever[:2]))
        longest = jnp.minimum(shared.max_step, jnp.where(counts, tour.longest, np.inf))
        size = jnp.maximum(tour.unit, limit.FORESIGHT * limit.SIZE_MEMORY * peak)
        accuracy = motion.Accuracy(tour.rtol, size, peak, 0 * run.t, longest)
        strobe = tour.begins + (was.strobes + 1) * tour.forcing_period
        until = jnp.where(run.t < tour.summed_until, tour.summed_until, tour.ends)
        until = jnp.where(tour.forcing_period > 0, strobe, until)
        trial = stepping.attempt(field, run, accuracy, jnp.where(counts, until, tour.begins))
        later = trial.outcome(trial.accurate)
        until = jnp.where(counts, until, tour.begins)
        later = later._replace(t=jnp.where(trial.accurate & trial.lands, until, later.t))
        fraction, turning = trial.turning()
        visited = [(fraction, turning), (1.0, trial.end), (1.0, later.w[0])]
        was = was._replace(ever=_widened(was.ever, [w for _, w in visited], trial.accurate))
        tally = jax.lax.cond(
            counts & trial.accurate,
            lambda: self._tallied(field, tour._replace(tally=was), trial, visited),
            lambda: was,
        )
        return tour._replace(tally=tally, steps_left=tour.steps_left - 1), field, later

    def _tallied(
        self, field: DelayField, tour: _Tour[Array], trial: Trial, visited: list
    ) -> _Tally[Array]:
        was, piece, tally = tour.tally, trial.piece, tour.tally.peaks
        for fraction, w in visited:
            tally = peaks.having_seen(tally, w, piece.start + fraction / piece.pace)
        strobes = trial.lands & (tour.forcing_period > 0)
        if (
            tally.heights is not None and was.peaks.heights is not None
        ):  # under forcing, they are the states after each period
            slot = strobes & (np.arange(tally.heights.shape[1]) == was.strobes)
            strobed = jnp.where(slot, trial.after.w[0][:, None], was.peaks.heights)
            tally = tally._replace(
                heights=jnp.where(tour.forcing_period > 0, strobed, tally.heights)
            )
        states = _widened(was.states, [w for _, w in visited], trial.accurate)
        outputs = self._summed(field, tour, trial) if self.outputs else was.outputs
        return _Tally(was.ever, states, outputs, tally, was.strobes + strobes)

    def _summed(self, field: DelayField, tour: _Tour[Array], trial: Trial) -> Summary[Array]:
        piece, outputs, was = trial.piece, self.outputs, tour.tally.outputs
        assert outputs is not None

        def at(fraction: Array | float, _: Array) -> Array:
            x = self.system.physical(piece.at_fraction(fraction)[0])
            x = jnp.where(self.system.is_counted, jnp.where(tour.vanished, 0.0, x), np.nan)
            t = piece.start + fraction / piece.pace
            return jnp.stack(outputs(t, jnp.unstack(x), field.instant.params))

        w, h = piece.terms[0], 1 / piece.pace
        step = motion.Trial(h, Arc.still(w), w, trial.accurate, h, h)
        seen, area = self.system.stepping.sampled(at, step, jnp.asarray(~are_rough(outputs.graph)))
        counts = piece.start < tour.summed_until - 1e-9 * h
        return _widened(was, list(seen), counts)._replace(mean=was.mean + counts * area)


def _widened(was: Summary[Array], values: list[Array], counts: Array) -> Summary[Array]:
    seen = jnp.stack([*values])
    low, high = jnp.minimum(was.low, seen.min(axis=0)), jnp.maximum(was.high, seen.max(axis=0))
    return Summary(jnp.where(counts, low, was.low), jnp.where(counts, high, was.high), was.mean)


@np.errstate(all="ignore")
def measured(route: Route, request: Request) -> dict[str, np.ndarray]:
    """The cube's variables, with the points on the last axis."""
    system, found = route.system, route.verdicts
    is_sink, periodic = found.attractor == Regime.SINK, found.attractor == Regime.LIMIT_CYCLE
    moving = periodic | np.isin(found.attractor, (Regime.CHAOS, Regime.QUASIPERIODIC))
    tours = _tours(route, request, periodic, moving)
    is_timed = bool(request.outputs and request.outputs.graph.is_timed)
    toured = moving | (is_sink & ("transient" in request.names or is_timed))
    tally, arrived = tours.tally, np.zeros(len(moving), bool)
    kernel, waiting = _Kernel(system, request.outputs), toured.copy()
    for capacity in capacities(1, system):
        if not waiting.any():
            break
        given = select(tours._replace(capacity=np.maximum(capacity, tours.capacity)), waiting)
        *ended, is_full = route.kernels.run("tour", given, kernel.start, kernel.advance)
        assign((tally, arrived), np.flatnonzero(waiting)[~is_full], select(tuple(ended), ~is_full))
        waiting[waiting.copy()] = is_full
    # Near the edge of a basin, other steps may lead elsewhere.
    low, high = map(system.from_working, tally.states[:2])
    off = np.maximum(np.abs(low - found.state_min), np.abs(high - found.state_max))
    swing = found.state_max - found.state_min + limit.FLAT**0.5 * np.abs(found.state_max)
    arrived &= ~(periodic & (~tours.vanished & (off > _SAME_ORBIT * swing)).any(axis=0))

    results: dict[str, np.ndarray] = {}
    if "peaks" in request.names:
        counts = np.where(periodic & arrived, tally.peaks.seen, np.where(is_sink, 0, -1))
        results["peaks"] = np.where(system.is_counted[:, None], counts, -1).astype(np.int32)
    if tally.peaks.heights is not None:
        own = np.where(periodic, np.round(found.period / tours.forcing_period), tally.strobes)
        number = np.where(tours.forcing_period > 0, own * ~tours.vanished, tally.peaks.seen)
        filled = np.arange(request.most_maxima)[:, None] < (number * (moving & arrived))[:, None]
        filled &= system.is_counted[:, None, None]
        results["maxima"] = np.where(filled, system.from_working(tally.peaks.heights), np.nan)
    if "transient" in request.names:
        low, high = (np.where(arrived, system.from_working(w), np.nan) for w in tally.ever[:2])
        results["transient_min"] = np.minimum(np.minimum(low, tours.start), found.state_min)
        results["transient_max"] = np.maximum(np.maximum(high, tours.start), found.state_max)
    if (outputs := request.outputs) is not None:
        resting = probe.values(outputs, 2 * route.orders.since + 1, found.state_mean, route.params)
        summary = tally.outputs._replace(
            mean=tally.outputs.mean / (tours.summed_until - tours.begins)
        )
        lasting = are_lasting(outputs.graph, list(route.params), *route.orders[2:4])
        is_still = is_sink & ~(is_timed & (tours.forcing_period > 0))
        for name, values in zip(("output_min", "output_max", "output_mean"), summary, strict=True):
            values = np.where(is_still, resting, np.where(arrived, values, np.nan))
            results[name] = np.where(lasting, values, np.nan)
    return results


def _tours(route: Route, request: Request, periodic: np.ndarray, moving: np.ndarray) -> _Tour:
    system, found, orders, t = route.system, route.verdicts, route.orders, route.t
    forcing, is_log = orders.forcing_period, system.is_log[:, None]

    def whole(duration: Floats) -> Floats:
        return np.where(forcing > 0, np.ceil(duration / forcing - 1e-6) * forcing, duration)

    size = np.nan_to_num(np.maximum(np.abs(found.state_min), np.abs(found.state_max)))
    unit = np.where(is_log | (size == 0), 1.0, size)
    reach = np.nan_to_num(system.to_working(found.state_max) - system.to_working(found.state_min))
    extent = np.where(moving, np.clip((reach / unit).max(axis=0), 1e-4, 1.0), 1.0)
    rtol = np.maximum(limit.MEASURING * route.kernels.settings.rtol * extent, limit.TIGHTEST_RTOL)
    period = np.where(periodic, found.period, np.where(moving, np.inf, forcing))
    summed = whole(np.where(np.isfinite(period), period, t))
    ends = whole(t) + np.where(periodic, whole(_PERIODS * period), summed)
    is_rough = bool(request.outputs and are_rough(request.outputs.graph).any())
    vanished = (system.is_positive | system.is_population)[:, None] & (found.state_max == 0)
    most = request.most_maxima if "maxima" in request.names else 0
    ripple, w = limit.RIPPLE * rtol * unit, system.to_working(orders.start)
    wanted = np.where(vanished | (reach <= 2 * ripple), 0.0, np.where(periodic, np.inf, most))

    def nothing(rows: int) -> Summary:
        zero = np.zeros((rows, len(t)))
        return Summary(zero + np.inf, zero - np.inf, zero)

    outputs = nothing(len(request.outputs.graph.outputs) if request.outputs else 0)
    first = peaks.first_tally(w + np.inf, ripple, period, wanted, most)
    return _Tour(
        swept=orders.swept,
        start=orders.start,
        capacity=orders.capacity,
        rtol=rtol,
        longest=np.where(is_rough & (period > 0), period / _STEPS_IF_ROUGH, np.inf),
        forcing_period=forcing,
        begins=whole(t),
        summed_until=whole(t) + summed,
        ends=np.where(ends > whole(t), ends - 1e-12 * ends, ends),
        steps_left=10.0 * np.maximum(found.steps, 10**5),
        unit=np.where(size > 0, unit, 0.0),
        vanished=vanished,
        tally=_Tally(Summary(w.copy(), w.copy(), 0 * w), nothing(len(w)), outputs, first, 0 * t),
    )
