"""A cycle that nearly closes early may be a shorter one, gone round several times."""

import numpy as np

from sweep._engine import records
from sweep._engine import thresholds as limit
from sweep._engine.kernels import Kernels
from sweep._engine.periodic.search import Guess
from sweep._engine.periodic.shooting import Finding, Outcome
from sweep._engine.records import Mode, Values

_MOST_REPEATS = 32
_SAME_EXPONENT = 0.3


def find_cycles(kernels: Kernels, mode: Mode, guesses: Guess) -> Finding:
    return _with_minimal_period(
        kernels, mode, guesses, _unsheared(kernels, mode, guesses, kernels.shoot(mode, guesses))
    )


def _unsheared(kernels: Kernels, mode: Mode, guesses: Guess, found: Finding) -> Finding:
    if (sheared := found.outcome == Outcome.SHEARED).any():
        again = kernels.shoot(mode._replace(sheared=True), records.select(guesses, sheared))
        records.assign(found, sheared, again._replace(steps=again.steps + found.steps[sheared]))
    return found


def _with_minimal_period(kernels: Kernels, mode: Mode, guesses: Guess, found: Finding) -> Finding:
    closed = (found.outcome == Outcome.CYCLE) | (found.outcome == Outcome.NEUTRAL)
    moves = found.orbit.extent >= limit.FLAT
    suspect = np.flatnonzero(closed & moves & (found.orbit.earlier_return > 0))
    repeats = _repeats(found.orbit.earlier_return[suspect])
    if mode.forced:
        turns = np.round(found.orbit.period / guesses.forcing_period)[suspect].astype(int)
        earlier = np.round(turns * found.orbit.earlier_return[suspect]).astype(int)
        repeats = turns // np.gcd(turns, earlier)
    suspect, repeats = suspect[repeats > 1], repeats[repeats > 1]
    if not len(suspect):
        return found
    long = records.take(found, suspect)
    guesses = records.take(guesses, suspect)._replace(
        w=long.orbit.w,
        period=long.orbit.period / repeats,
        may_double=np.zeros(len(suspect), bool),
        has_moved=long.outcome == Outcome.CYCLE,
    )
    short = kernels.shoot(mode, guesses)
    # A doubled orbit's half would repel. One that attracts as the whole does was only repeated.
    alike = np.abs(short.orbit.exponent / long.orbit.exponent - 1) < _SAME_EXPONENT
    repeated = np.flatnonzero(alike & (short.outcome == Outcome.SHEARED))
    part = long.orbit._replace(period=guesses.period, earlier_return=short.orbit.earlier_return)
    shortened = long._replace(orbit=part, steps=short.steps)
    records.assign(short, repeated, records.take(shortened, repeated))
    short = _unsheared(kernels, mode, guesses, short)
    fits = np.abs(short.orbit.period * repeats / long.orbit.period - 1) < limit.SUBPERIOD
    if mode.forced:  # there any orbit's period would fit
        fits &= np.abs(short.orbit.extent - long.orbit.extent) < 5 * limit.SUBPERIOD * (
            1 + long.orbit.extent
        )
    same = ((short.outcome == long.outcome) | (short.outcome == Outcome.CYCLE)) & fits
    # Two loops that seem neutral, where one is not, lie at a period doubling and are no family.
    doubling = ~same & (repeats == 2) & (long.outcome == Outcome.NEUTRAL)
    found.outcome[suspect[doubling]] = Outcome.NONHYPERBOLIC
    short = records.select(short._replace(steps=short.steps + long.steps), same)
    shorter = _with_minimal_period(kernels, mode, records.select(guesses, same), short)
    records.assign(found, suspect[same], shorter)
    return found


def _repeats(share: Values) -> Values:
    """The least n for which each share of a period is nearly a multiple of 1/n, or else 1."""
    counts = np.arange(2, _MOST_REPEATS + 1)[:, None]
    turns = counts * share
    whole = (np.abs(turns - np.round(turns)) < limit.SUBPERIOD) & (turns > 0.5)
    whole &= turns < counts - 0.5
    return np.where(whole.any(axis=0), counts[whole.argmax(axis=0), 0], 1)
