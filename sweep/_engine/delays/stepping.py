"""One adaptive step of Tsit5 that reads the past.

A delay shorter than the step reads the step itself. The earlier state is then the stage's own, plus
the change over the delay along a guess at the step's quartic. So a delay of 0 gives the ODE's step,
and a tiny one is neither lost nor a limit on the step. The step is tried again, with its own
quartic as the guess, until the two agree.
"""

from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._engine.branching import choose
from sweep._engine.delays import breaks
from sweep._engine.delays.field import DelayField, columns
from sweep._engine.delays.past import Piece, Ring
from sweep._engine.events.pulses import safe_step
from sweep._engine.stepping import control
from sweep._engine.stepping.dense import Arc
from sweep._engine.stepping.motion import LEFT_THE_DOMAIN, WENT_NEGATIVE, Accuracy

_QUARTIC = (-1.0530884977290216, 0.1017, 2.490627285651253, -16.548102889244902,
            47.37952196281928, -34.87065786149661, 2.5)  # fmt: skip
"""Each stage's part in the highest term of Tsitouras's interpolant."""
_MOST_READ = 6
"""Past steps that one step may span. More lets the echo of a spike fall between its stages."""
_STEPS_IN_HISTORY = 16
_WORTH_ITERATING = 1.6
"""A step of fewer delays than this is cut to one, which is cheaper than trying it twice."""
_MOST_PASSES = 4
_AGREED = 2.0
"""The gap between a step and its guess, as a multiple of the error that is allowed."""
_FARTHEST_GUESS = 5.5
"""In lengths of its own step. Beyond that a quartic guesses worse than a line."""
_TANGENT_RTOL, _TANGENT_ATOL = 1e-3, 1e-5
_FIRST_STEP, _BLIND_STEP = 1e-2, 1e-6


class Run(NamedTuple):
    t: Array
    h: Array
    """Zero or less once the trajectory cannot go on."""
    w: Array
    slope: Array
    is_stale: Array
    """Whether the slope must be worked out afresh, as after a jump."""
    excess: Array
    guess: Piece
    passes: Array
    """How often the step in hand has been tried against a guess of its own."""
    ring: Ring

    @property
    def can_go_on(self) -> Array:
        return (self.t + self.h > self.t) & ~self.ring.is_full


class Trial(NamedTuple):
    after: Run
    """The run if the step is taken."""
    instead: Run
    accurate: Array
    piece: Piece
    """For every state, whether its past is read or not."""
    end: Array
    """The trajectory before any jump."""
    lagged: Array
    area: Array
    """The integral of the state, in the user's coordinates."""
    lands: Array

    def outcome(self, taken: Array) -> Run:
        return choose(taken, self.after, self.instead)

    def turning(self) -> tuple[Array, Array]:
        """Each state's extreme inside the step, or else its end: the fraction, and the value."""
        base = self.piece.map(lambda term: term[0])
        last = reduce(jnp.add, [k * term for k, term in enumerate(base.terms) if k])
        fraction = Arc(base.terms[0], self.end, base.terms[1], last).turning_fraction()
        return fraction, base.at_fraction(fraction)


def launch(field: DelayField, capacity: Array, tangent: Array | None = None) -> Run:
    system, t, x = field.system, field.origin, field.start
    w = field.first[None] if tangent is None else jnp.stack([field.first, tangent])
    f = field.instant.derivative(t, x)
    rate = jnp.where(x == 0, 0.0, jnp.abs(f / x)).max()
    h = jnp.where((rate > 0) & (rate < np.inf), _FIRST_STEP / rate, _BLIND_STEP)
    h = jnp.minimum(h, jnp.where(field.longest > _BLIND_STEP, field.longest, np.inf))
    guess = Piece.line(t, h, w, 0 * w).map(lambda term: columns(term, field.remembered))
    ring = Ring.empty(capacity, system.delays.count)
    return Run(t, h, w, 0 * w, h == h, 0 * t - 1, guess, 0 * t, ring)


def attempt(
    field: DelayField, run: Run, accuracy: Accuracy, until: Array, steadies: Array | None = None
) -> Trial:
    """The step ends at `until` at the latest. `steadies` weighs the tangent's error, if any."""
    run, instant = _with_fresh_slope(field, run), breaks.instant(field, run.t)
    wished, stop = _wished(field, run, accuracy), breaks.next_break(field, run.t + instant)
    stop = jnp.minimum(stop, jnp.maximum(until, run.t + instant))
    stops = stop - run.t <= 1.01 * wished
    h, hops = jnp.where(stops, stop - run.t, wished), np.False_
    if field.system.flow.graph.signals:
        safe, hops = safe_step(field.instant, run.t, h)
        hops, stops, h = hops, stops & (safe >= h), jnp.minimum(safe, h)
        h = jnp.where(hops, safe, h)
    t = jnp.where(stops, stop, run.t + h)
    line = Piece.line(run.t, h, *(columns(part, field.remembered) for part in (run.w, run.slope)))
    guess = choose(h * run.guess.pace > _FARTHEST_GUESS, line, run.guess)
    step = _runge_kutta(field, run._replace(guess=guess), h, t, instant)
    kept = step.piece.map(lambda term: columns(term, field.remembered))

    error, gap = _squared_errors(field, run, step, kept, accuracy, steadies)
    error, gap = jnp.where(hops, 0.0, error), jnp.where(hops, 0.0, gap)
    precise, excess, growth = control.verdict_on_error(error, run.excess)
    accurate, again = precise & (gap <= _AGREED**2), run.passes + 1 < _MOST_PASSES
    longer = jnp.maximum(h * growth, jnp.where(h < wished, run.h, 0.0))
    longer = jnp.where(again, longer, jnp.minimum(longer, wished))
    shorter = jnp.where(precise, jnp.where(again, run.h, h / 2), h * growth)
    ring = run.ring.write(run.ring.head, kept)
    moved = ring._replace(head=ring.head + 1, cursors=step.cursors)
    after = Run(t, longer, step.w, step.slope, stops | hops, excess, kept, 0 * t, moved)
    instead = run._replace(
        h=shorter,
        guess=choose(precise, kept, guess),
        passes=jnp.where(precise & again, run.passes + 1, 0.0),
        ring=ring,
    )
    if field.system.impulses:
        due = accurate & (breaks.next_impulses(field, run.t + instant) <= t + instant)
        after = _after_impulses(field, after, due)
    lands = until <= t + instant
    return Trial(after, instead, accurate, step.piece, step.w[0], step.lagged[0], step.area, lands)


class _Step(NamedTuple):
    w: Array
    slope: Array
    error: Array
    piece: Piece
    lagged: Array
    area: Array
    cursors: tuple[Array, ...]


def _runge_kutta(field: DelayField, run: Run, h: Array, end: Array, instant: Array) -> _Step:
    # diffrax takes half a second to import, which a run of stored kernels need not pay.
    from diffrax import Tsit5

    tableau, slopes, states = Tsit5.tableau, [run.slope], []
    cursors, is_short, last = run.ring.cursors, field.delays < h, None
    for row, fraction in zip(tableau.a_lower, tableau.c, strict=True):
        t, w = run.t + float(fraction) * h, run.w + h * _combine(row, slopes)
        if fraction != last:
            cursors, earlier = _look_back(field, run.ring, run.guess, cursors, t, -instant)
            expected, last = run.guess.at(t), fraction
        lagged = _lagged(field, earlier, is_short, columns(w, field.remembered) - expected)
        slope, x = field.slope(t, w, lagged)
        slopes.append(slope)
        states.append(x)
    first, final, chord = h * run.slope, h * slope, w - run.w
    top = h * _combine(_QUARTIC, slopes)
    square, cube = 3 * chord - 2 * first - final + top, first + final - 2 * chord - 2 * top
    piece = Piece(run.t, end, 1 / h, (run.w, first, square, cube, top))
    area = h * _combine(tableau.b_sol, [field.system.physical(run.w[0]), *states])
    return _Step(w, slope, h * _combine(tableau.b_error, slopes), piece, lagged, area, cursors)


def _combine(weights: tuple[float, ...] | np.ndarray, stages: list[Array]) -> Array:
    pairs = zip(weights, stages, strict=True)
    return reduce(jax.lax.add, (jax.lax.mul(stage, float(w)) for w, stage in pairs if w))


@jax.jit
def _look_back(
    field: DelayField, ring: Ring, guess: Piece, cursors: tuple[Array, ...], t: Array, side: Array
) -> tuple[tuple[Array, ...], list[Array]]:
    """The remembered states, each delay before `t`. At a jump, the sign of `side` says which."""
    found, values = [], []
    for cursor, delay in zip(cursors, jnp.unstack(field.delays), strict=True):
        then = t - delay
        found.append(step := ring.find(cursor, then + side, guess))
        value = choose(step < ring.head, ring.read(step, guess), guess).at(then)
        is_before = (then + side < field.origin) & (delay > jnp.abs(side))
        before = field.before_start(jnp.minimum(then + side, field.origin), is_before)
        before = columns(before, field.remembered)
        before = jnp.stack([before, *[jnp.zeros_like(before)] * (len(value) - 1)])
        values.append(jnp.where(is_before, before, value))
    return tuple(found), values


def _lagged(field: DelayField, earlier: list[Array], is_short: Array, surprise: Array) -> Array:
    """(copy, lag). `surprise` is how far the present state is from the guess."""
    shifted = [value + jnp.where(is_short[k], surprise, 0.0) for k, value in enumerate(earlier)]
    lags, place = field.system.delays.lags, field.remembered.index
    return jnp.stack([shifted[delay][:, place(state)] for state, delay in lags], axis=1)


def _with_fresh_slope(field: DelayField, run: Run) -> Run:
    def fresh() -> tuple[Array, Piece]:
        w, instant = columns(run.w, field.remembered), breaks.instant(field, run.t)
        still = Piece.line(run.t, run.h, w, 0 * w)
        earlier = _look_back(field, run.ring, still, run.ring.cursors, run.t, instant)[1]
        slope = field.slope(run.t, run.w, _lagged(field, earlier, field.delays < 0, 0 * w))[0]
        return slope, Piece.line(run.t, run.h, w, columns(slope, field.remembered))

    slope, guess = jax.lax.cond(run.is_stale, fresh, lambda: (run.slope, run.guess))
    return run._replace(slope=slope, guess=guess, is_stale=np.False_ & run.is_stale)


def _wished(field: DelayField, run: Run, accuracy: Accuracy) -> Array:
    ring, h = run.ring, jnp.minimum(run.h, accuracy.max_step)
    for cursor, delay in zip(ring.cursors, jnp.unstack(field.delays), strict=True):
        reach = ring.read(cursor + _MOST_READ, run.guess).end - (run.t - delay)
        h = jnp.where(cursor + _MOST_READ < ring.head, jnp.minimum(h, reach), h)
        h = jnp.where((h > delay) & (h < _WORTH_ITERATING * delay), delay, h)
        if field.system.delays.history:
            in_history = run.t + breaks.instant(field, run.t) < field.origin + delay
            h = jnp.where(in_history, jnp.minimum(h, delay / _STEPS_IN_HISTORY), h)
    return h


def _squared_errors(
    field: DelayField,
    run: Run,
    step: _Step,
    kept: Piece,
    accuracy: Accuracy,
    steadies: Array | None,
) -> tuple[Array, Array]:
    """That of the method, and the gap between the step and its guess, over what is allowed."""
    system, h = field.system, step.piece.end - run.t
    own = [kept.at(kept.end - delay)[0] for delay in jnp.unstack(field.delays)]
    gaps = [jnp.zeros(())] * system.size
    for k, (state, delay) in enumerate(system.delays.lags):
        gap = jnp.abs(own[delay][field.remembered.index(state)] - step.lagged[0, k])
        gaps[state] = jnp.maximum(gaps[state], jnp.where(field.delays[delay] < h, gap, 0.0))
    error, gap = (
        control.squared_error(system, run.w[0], step.w[0], part, accuracy)
        for part in (step.error[0], jnp.stack(gaps))
    )
    if steadies is not None:  # at rest, only the tangent keeps a step within its stability
        slip, size = step.error[1] * steadies, (jnp.abs(run.w[1]) + jnp.abs(step.w[1])) * steadies
        share = slip @ slip / (_TANGENT_RTOL**2 * (size @ size) + _TANGENT_ATOL**2)
        error = jnp.where(share > error, share, error)
    return error, gap


def _after_impulses(field: DelayField, run: Run, due: Array) -> Run:
    """Those that are due act in the order in which they are listed."""

    def one(k: int, w: Array, h: Array) -> tuple[Array, Array]:
        def jump() -> tuple[Array, Array]:
            new, negative = field.after_impulse(k, run.t, w)
            lost = jnp.where(jnp.isnan(new[0]).any(), LEFT_THE_DOMAIN, h)
            return new, jnp.where(negative, WENT_NEGATIVE, lost)

        return jax.lax.cond(due[k], jump, lambda: (w, h))

    w, h = run.w, run.h
    for k in range(len(due)):
        w, h = one(k, w, h)
    return run._replace(w=w, h=h, is_stale=run.is_stale | due.any())
