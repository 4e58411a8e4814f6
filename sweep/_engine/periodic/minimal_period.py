"""A cycle that nearly closes early may be a shorter one, gone round several times."""

import numpy as np

from sweep._arrays import Floats, Ints
from sweep._engine import records
from sweep._engine import thresholds as limit
from sweep._engine.kernels import Kernels, Mode
from sweep._engine.periodic.search import Guess
from sweep._engine.periodic.shooting import Finding, Outcome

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
    moves = found.orbit.extent >= limit.FLAT
    suspect = np.flatnonzero(found.is_closed & moves & (found.orbit.earlier_return > 0))
    returns, resets = found.orbit.returns, found.orbit.resets
    if resets is not None and not mode.kind.section.keeps_time:  # each repeat has as many of those
        returns = np.where(resets.count > 0, resets.count, returns)
    repeats = _repeats(found.orbit.earlier_return[suspect], returns[suspect])
    suspect, repeats = suspect[repeats > 1], repeats[repeats > 1]
    if not len(suspect):
        return found
    long = records.take(found, suspect)
    guesses = long.as_guess(records.take(guesses, suspect), long.orbit.w)
    # With the first guess's wide miss, another strand of the orbit could pass for the return.
    miss = np.minimum(guesses.miss, limit.SUBPERIOD / 2)
    guesses = guesses._replace(period=guesses.period / repeats, miss=miss)
    short = kernels.shoot(mode, guesses)
    # A doubled orbit's half would repel. One that attracts as the whole does was only repeated.
    alike = np.abs(short.orbit.exponent / long.orbit.exponent - 1) < _SAME_EXPONENT
    repeated = np.flatnonzero(alike & (short.outcome == Outcome.SHEARED))
    part = long.orbit._replace(period=guesses.period, earlier_return=short.orbit.earlier_return)
    if part.resets is not None:
        part = part._replace(resets=part.resets._replace(count=part.resets.count / repeats))
    shortened = long._replace(orbit=part, steps=short.steps)
    records.assign(short, repeated, records.take(shortened, repeated))
    short = _unsheared(kernels, mode, guesses, short)
    fits = np.abs(short.orbit.period * repeats / long.orbit.period - 1) < limit.SUBPERIOD
    if mode.kind.section.keeps_time:  # there any orbit's period would fit
        fits &= np.abs(short.orbit.extent - long.orbit.extent) < 5 * limit.SUBPERIOD * (
            1 + long.orbit.extent
        )
    same = ((short.outcome == long.outcome) | (short.outcome == Outcome.CYCLE)) & fits
    # Two loops that seem neutral, where one is not, lie at a period doubling and are no family.
    doubling = ~same & (repeats == 2) & (long.outcome == Outcome.NEUTRAL)
    found.outcome[suspect[doubling]] = Outcome.NONHYPERBOLIC
    # Nor is a multiple believed while the shorter orbit attracts, and only failed to close.
    unclosed = fits & alike & (short.outcome == Outcome.GIVEN_UP)
    found.outcome[suspect[unclosed]] = Outcome.GIVEN_UP
    short = records.select(short._replace(steps=short.steps + long.steps), same)
    shorter = _with_minimal_period(kernels, mode, records.select(guesses, same), short)
    records.assign(found, suspect[same], shorter)
    return found


def _repeats(share: Floats, returns: Floats) -> Ints:
    """The least n for which each share of a period is nearly a multiple of 1/n, or else 1.

    Each repeat meets the section equally often, so n divides the number of returns.
    """
    count = returns.astype(int)
    repeats = count // np.gcd(count, np.round(count * share).astype(int))
    turns = repeats * share
    return np.where(np.abs(turns - np.round(turns)) < limit.SUBPERIOD, repeats, 1)
