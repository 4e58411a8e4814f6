"""All Lyapunov exponents.

At an equilibrium they are the real parts of the eigenvalues. Elsewhere a frame of offset copies is
made orthonormal again after every step, as in Benettin's method. Round a cycle the triangular
factors are multiplied up into the monodromy matrix, whose eigenvalues need no averaging.
"""

from dataclasses import dataclass, replace
from typing import Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import A, Floats, PerState
from sweep._codes import Regime
from sweep._engine import linalg
from sweep._engine import thresholds as limit
from sweep._engine.measures.attractors import Attractors
from sweep._engine.measures.tour import Observer, Tour, go
from sweep._engine.stepping.motion import Motion, Trial
from sweep._engine.system.field import Field
from sweep._engine.system.switches import SLIDING

_RUNS = 5.0
"""Chaos is measured for this multiple of `chaos_efolds`, which leaves an error of about 2%."""
_ITERATIONS = 20_000
_TURNS, _SHARE = 2, 0.05
"""What the frame is given to settle: periods of a cycle, or a share of any other tour."""
_DEEP = -300.0
_RESOLVED = 1.5
"""E-folds in one step. A solver damps a faster direction, but not at its true rate."""
_COLLAPSED = -16.0
"""E-folds in one jump, after which an offset is rounding noise."""
_TRIVIAL = 3e-3
_UNRESOLVED_SHARE = 0.1
_WIDEST_GAP = 12.0
"""E-folds between multipliers that are kept when the eigenvalues are taken."""


class _Tally(NamedTuple, Generic[A]):
    unit: PerState[A]
    vanished: PerState[A]
    frame: A
    """(copy, state)"""
    efolds: A
    upper: A
    """With `efolds` for its diagonal, the product of the triangular factors."""
    unresolved: A
    divergence: A


@dataclass(frozen=True)
class _Frame(Observer):
    periodic: bool

    def copies(self, tour: Tour[Array]) -> Array:
        return _framed(tour.at.w, tour.tally)

    def longest_step(self, field: Field, now: Motion) -> Array | float:
        """A step at the limit of its stability would misjudge the fastest direction."""
        matrix = field.on(now.sides, 0 * now.h).working_jacobian(now.t, now.w[0])[1]
        longest = 1 / linalg.fastest_rate(matrix)
        return jnp.where(now.h < 20 * longest, longest, np.inf)

    def after_step(
        self, field: Field, tour: Tour[Array], trial: Trial, now: Motion
    ) -> tuple[_Tally[Array], Motion]:
        was, at, system = tour.tally, tour.at, field.system
        # A dying population's offset shrinks with it, which its logarithm does not show.
        dying = was.vanished & system.is_log
        fall = jnp.where(dying, jnp.maximum(now.w[0] - at.w, _DEEP), 0.0)
        offsets = (now.w[1:] - now.w[0]) / (limit.NUDGE * was.unit) * jnp.exp(fall)
        frame, factor = _orthonormalised(offsets)
        stretch = linalg.diagonal(factor)
        gain, upper = jnp.log(stretch), was.upper
        if self.periodic:
            ratios = jnp.exp(jnp.minimum(was.efolds - was.efolds[:, None], -_DEEP))
            upper = (factor * ratios / stretch[:, None]) @ upper
        smooth = system.stepping.divergence(field.on(at.sides, 0 * now.h), at.t, trial) + fall.sum()
        collapsed, jumped = gain < _COLLAPSED, (trial.end != trial.arc.w1).any()
        whole = jnp.where(collapsed, np.nan, gain).sum()
        too_fast = jnp.where(jumped, collapsed, gain < -_RESOLVED)
        tally = was._replace(
            frame=frame,
            efolds=was.efolds + gain,
            upper=upper,
            unresolved=was.unresolved + jnp.where(too_fast, gain, 0.0),
            divergence=was.divergence + jnp.where(jumped, whole, smooth),
        )
        w = _framed(jnp.where(dying, at.w, now.w[0]), tally)
        slope = field.on(now.sides, 1 / now.h).slope_of_copies(now.t, w)
        return tally, now._replace(w=w, slope=slope)


def _framed(w: Array, tally: _Tally[Array]) -> Array:
    return jnp.concatenate([w[None], w + limit.NUDGE * tally.unit * tally.frame])


def _orthonormalised(rows: Array) -> tuple[Array, Array]:
    """Q and R with `rows = R' Q`, by Gram and Schmidt's method."""
    index = np.arange(len(rows))

    def next_row(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rows, factor = carry
        chosen = (index == k)[:, None]
        row = jnp.where(chosen, rows, 0.0).sum(axis=0)
        length = linalg.norm(row)
        # A direction that has collapsed starts again from one that the others leave free.
        free = jnp.cos(1.0 + (index + k) ** 2)
        free -= jnp.where(index < k, rows @ free, 0.0) @ rows
        unit = linalg.unit(jnp.where(length > 0, row, free))
        shares = jnp.where(index > k, rows @ unit, 0.0)
        shares_and_own = jnp.where(index == k, jnp.maximum(length, 1e-150), shares)
        rows = jnp.where(chosen, unit, rows - shares[:, None] * unit)
        return rows, jnp.where(chosen, shares_and_own, factor)

    return jax.lax.fori_loop(0, len(rows), next_row, (rows, jnp.zeros_like(rows)))


def spectrum(found: Attractors) -> Floats:
    """(order, point), largest first."""
    exponents = np.full(found.arrival.at.w.shape, np.nan)
    sinks = found.are(Regime.SINK)
    for where, method in (
        (sinks & ~found.forced, _at_equilibria),
        (found.periodic | (sinks & found.forced), _round_cycles),
        (found.aperiodic, _by_averaging),
    ):
        if where.any():
            exponents[:, where] = -np.sort(-method(found.only(where)), axis=0)
    return exponents


def _at_equilibria(found: Attractors) -> Floats:
    x = np.where(found.vanished, np.exp(_DEEP), found.verdicts.state_mean)
    at = found.arrival.at
    exponents = found.kernels.eigenvalues(at.swept, at.t, x, np.zeros(x.shape, bool)).real
    if found.arrival.at.sides is not None:  # on a surface the field has no Jacobian
        sliding = (found.arrival.at.sides == SLIDING).any(axis=0)
        exponents[:, sliding] = np.nan
        exponents[0, sliding] = found.verdicts.exponent[sliding]
    return exponents


def _toured(
    found: Attractors, settling: Floats, duration: Floats, periodic: bool
) -> tuple[Tour, Tour]:
    """The tour before and after `duration`."""
    w, system = found.arrival.at.w, found.kernels.system
    zero, each = np.zeros(w.shape), np.ones(len(found))
    generic = np.linalg.qr(np.cos(1.0 + np.arange(len(w) ** 2).reshape(len(w), -1) ** 2))[0]
    fresh = _Tally(
        unit=found.unit,
        vanished=found.vanished,
        frame=generic[..., None] * each,
        efolds=zero,
        upper=np.eye(len(w))[..., None] * each,
        unresolved=zero,
        divergence=0 * each,
    )
    tours = found.tours(settling, fresh)
    lifted = np.where(system.is_log[:, None] & found.vanished, np.maximum(w, _DEEP), w)
    tours = tours._replace(at=tours.at._replace(w=lifted))
    before = go(found.kernels, _Frame(periodic), tours)
    until = before.at.t + system.stepping.whole(duration)
    before = before._replace(until=until, tally=fresh._replace(frame=before.tally.frame))
    return before, go(found.kernels, _Frame(periodic), before)


def _round_cycles(found: Attractors) -> Floats:
    before, after = _toured(found, _TURNS * found.period, found.period, True)
    efolds = after.tally.efolds
    # Multipliers far apart do not affect each other, so wide gaps are narrowed for the while.
    excess = np.maximum(-np.diff(efolds, axis=0, prepend=efolds[:1]) - _WIDEST_GAP, 0.0)
    shift = excess.cumsum(axis=0) - efolds.max(axis=0)
    turn = np.einsum("isp,jsp->ijp", before.tally.frame, after.tally.frame)
    monodromy = np.einsum("ijp,jp,jkp->ikp", turn, np.exp(efolds + shift), after.tally.upper)
    solved = -np.sort(-np.log(np.abs(linalg.eigenvalues(monodromy))), axis=0) - shift
    exponents = _resolved(np.where(np.isfinite(solved), solved, efolds), after.tally)
    result = np.where(after.has_arrived, exponents / found.period, np.nan)
    # The multiplier along an unforced cycle is 1. On a sensitive one, errors show there.
    astray = ~found.forced & (np.abs(exponents).min(axis=0) > _TRIVIAL)
    if astray.any() and (tighter := found.kernels.tighter()):
        result[:, astray] = _round_cycles(replace(found.only(astray), kernels=tighter))
    return result


def _by_averaging(found: Attractors) -> Floats:
    for_chaos = _RUNS * found.kernels.settings.chaos_efolds / found.verdicts.exponent
    duration = np.where(found.are(Regime.CHAOS), for_chaos, found.arrival.at.t)
    if found.kernels.system.stepping.is_exact:
        duration = np.maximum(duration, _ITERATIONS)
    before, after = _toured(found, _SHARE * duration, duration, False)
    return _resolved(after.tally.efolds, after.tally) / (after.at.t - before.at.t)


def _resolved(efolds: Floats, tally: _Tally) -> Floats:
    """Liouville's formula gives the sum, and so one exponent that is too fast for the steps."""
    lost = tally.unresolved < _UNRESOLVED_SHARE * np.minimum(tally.efolds, 0.0)
    lost[-1] |= tally.divergence == -np.inf
    rest = tally.divergence - np.where(lost, 0.0, efolds).sum(axis=0)
    return np.where(lost, np.where(lost.sum(axis=0) == 1, rest, np.nan), efolds)
