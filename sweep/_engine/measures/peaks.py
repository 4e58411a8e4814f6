"""Local maxima: how many each state has in a period, and how high they are.

A maximum counts once the state has risen to it and fallen from it by more than the solver's ripple
could explain. They are counted for one period from a minimum, so that none lies at either end.
"""

from dataclasses import dataclass
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import A, Floats
from sweep._codes import Regime
from sweep._engine import records
from sweep._engine import thresholds as limit
from sweep._engine.measures.after_resets import after_resets
from sweep._engine.measures.attractors import Attractors
from sweep._engine.measures.tour import Extremes, Observer, Tour, go, visited
from sweep._engine.stepping.motion import Motion, Trial
from sweep._engine.system.field import Field

_SLOTS = 12
"""Heights that the kernel holds before it hands them over. One step may add two."""
_PERIODS = 3.1
"""Enough to meet a maximum, then a minimum, and go once round from there."""
_PERIOD_ERROR = 1e-3
_RUNS = 4
"""On chaos, maxima are looked for over this multiple of the steps that the verdict took."""


class Tally(NamedTuple, Generic[A]):
    """Each is for every state."""

    prominence: A
    period: A
    wanted: A
    rising: A
    extreme: A
    """The highest value of this rise, or the lowest of this fall."""
    extreme_time: A
    has_peaked: A
    since: A
    """The time of the minimum from which maxima count."""
    seen: A
    held: A
    heights: A | None
    """None if they are only counted."""


@dataclass(frozen=True)
class _Peaks(Observer):
    keeps_heights: bool

    def after_step(
        self, field: Field, tour: Tour[Array], trial: Trial, now: Motion
    ) -> tuple[Tally[Array], Motion]:
        tally = tour.tally
        for fraction, w in visited(field.system, trial):
            was, tally = tally, having_seen(tally, w, tour.at.t + fraction * trial.h)
            if field.system.resets:
                tally = _closed_at_the_same_minimum(was, tally)
        return tally, now

    def has_enough(self, tour: Tour[Array]) -> Array:
        return _is_complete(tour).all() | (
            self.keeps_heights & (tour.tally.held > _SLOTS - 2).any()
        )


def _is_complete(tour: Tour[A]) -> A:
    tally = tour.tally
    return (tour.at.t >= tally.since + tally.period) | (tally.seen >= tally.wanted)


def having_seen(tally: Tally[Array], w: Array, t: Array) -> Tally[Array]:
    gain = jnp.where(tally.rising, w - tally.extreme, tally.extreme - w)
    turns = gain < -tally.prominence
    peaked, bottomed = turns & tally.rising, turns & ~tally.rising
    counts = peaked & (tally.since < np.inf) & (tally.extreme_time < tally.since + tally.period)
    counts &= tally.seen < tally.wanted

    def with_heights() -> Array:
        assert tally.heights is not None
        slot = counts[:, None] & (np.arange(tally.heights.shape[1]) == tally.held[:, None])
        return jnp.where(slot, tally.extreme[:, None], tally.heights)

    moves, opens = turns | (gain > 0), bottomed & tally.has_peaked & (tally.since == np.inf)
    return tally._replace(
        rising=tally.rising ^ turns,
        extreme=jnp.where(moves, w, tally.extreme),
        extreme_time=jnp.where(moves, t, tally.extreme_time),
        has_peaked=tally.has_peaked | peaked,
        since=jnp.where(opens, tally.extreme_time, tally.since),
        seen=tally.seen + counts,
        held=tally.held + counts,
        heights=None
        if tally.heights is None
        else jax.lax.cond(counts.any(), with_heights, lambda: tally.heights),
    )


def _closed_at_the_same_minimum(was: Tally[Array], tally: Tally[Array]) -> Tally[Array]:
    """A reset makes a maximum and a minimum at once, which the period's error must not reorder."""
    bottomed = tally.rising & ~was.rising
    again = bottomed & (was.extreme_time > was.since + was.period * (1 - 2 * _PERIOD_ERROR))
    return tally._replace(wanted=jnp.where(again, tally.seen, tally.wanted))


def peaks(found: Attractors) -> Floats:
    """(state, point)"""
    counts = np.where(found.are(Regime.SINK), 0, -1) + np.zeros(found.arrival.at.w.shape, np.int32)
    if found.periodic.any():
        cycles = found.only(found.periodic)
        ended = cycles.closely_followed(_Peaks(False), _tours(cycles, np.inf, False))
        went_round = ended.has_arrived | _is_complete(ended).all(axis=0)
        counts[:, found.periodic] = np.where(went_round, ended.tally.seen, -1)
    return counts


def maxima(found: Attractors, most: int) -> Floats:
    """(state, maximum, point), in the order in which they come."""
    heights = np.full((len(found.arrival.at.w), most, len(found)), np.nan)
    moving = found.periodic | found.aperiodic
    if found.kernels.system.resets and (jumping := moving & (found.verdicts.resets != 0)).any():
        heights[..., jumping] = after_resets(found.only(jumping), most)
        moving &= np.isnan(heights).all(axis=(0, 1))
    for where, sample in ((moving & ~found.forced, _heights), (moving & found.forced, _strobed)):
        if where.any():
            heights[..., where] = sample(found.only(where), most)
    return heights


def first_tally(w: Floats, ripple: Floats, period: Floats, wanted: Floats, slots: int) -> Tally:
    zero = np.zeros(w.shape)
    return Tally(
        prominence=ripple,
        period=period + zero,
        wanted=wanted,
        rising=zero > 0,
        extreme=w,
        extreme_time=zero.copy(),
        has_peaked=zero > 0,
        since=zero + np.inf,
        seen=zero.copy(),
        held=zero.copy(),
        heights=np.zeros((len(w), slots, len(period))) if slots else None,
    )


def _tours(found: Attractors, most: float, keeps_heights: bool) -> Tour:
    w = found.arrival.at.w
    exact = found.kernels.system.stepping.is_exact
    ripple = (limit.FLAT if exact else limit.RIPPLE * found.rtol) * found.unit
    still = found.vanished | (found.reach <= 2 * ripple)
    wanted = np.where(still, 0.0, most)
    period = found.period * (1 + _PERIOD_ERROR * bool(found.kernels.system.resets))
    tally = first_tally(w, ripple, period, wanted, _SLOTS * keeps_heights)
    tours = found.tours(_PERIODS * found.period, tally)
    steps = np.where(found.aperiodic, _RUNS * found.verdicts.steps, tours.steps_left)
    return tours._replace(steps_left=steps)


def _heights(found: Attractors, most: int) -> Floats:
    heights = np.full((len(found.arrival.at.w), most, len(found)), np.nan)
    points, observer = np.arange(len(found)), _Peaks(True)
    tours = found.closely_followed(observer, _tours(found, most, True))
    while True:
        tally = tours.tally
        state, slot, k = np.nonzero(np.arange(_SLOTS)[:, None] < tally.held[:, None])
        place = (tally.seen - tally.held).astype(int)[state, k] + slot
        physical = found.kernels.system.from_working(tally.heights)
        heights[state, place, points[k]] = physical[state, slot, k]
        full = (tally.held > _SLOTS - 2).any(axis=0)
        if not full.any():
            return heights
        tours = records.select(tours._replace(tally=tally._replace(held=0 * tally.held)), full)
        tours, points = go(found.kernels, observer, tours), points[full]


def _strobed(found: Attractors, most: int) -> Floats:
    """The state at each whole number of forcing periods."""
    samples = np.full((len(found.arrival.at.w), most, len(found)), np.nan)
    step, points = found.arrival.at.forcing_period, np.arange(len(found))
    tours, wanted = found.tours(0.0), np.round(found.period / step)
    first = np.floor(tours.at.t / step + 1e-6) + 1
    for k in range(int(min(most, wanted.max()))):
        tours, points = records.select((tours, points), wanted[points] > k)
        until = (first[points] + k) * step[points]
        tours = go(found.kernels, Extremes(), tours._replace(until=until))
        x = found.kernels.system.from_working(tours.at.w)
        samples[:, k, points] = np.where(tours.has_arrived, x, np.nan)
    return np.where(found.vanished[:, None], np.nan, samples)
