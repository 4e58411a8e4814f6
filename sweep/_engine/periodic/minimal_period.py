"""A cycle that nearly closes early may be a shorter one, gone round several times."""

import numpy as np

from sweep._engine import records
from sweep._engine import thresholds as limit
from sweep._engine.kernels import Kernels
from sweep._engine.periodic.search import Guess
from sweep._engine.periodic.shooting import Finding, Outcome
from sweep._engine.records import Mode, Values

_MOST_REPEATS = 32


def with_minimal_period(kernels: Kernels, mode: Mode, guesses: Guess, found: Finding) -> Finding:
    closed = (found.outcome == Outcome.CYCLE) | (found.outcome == Outcome.NEUTRAL)
    suspect = np.flatnonzero(closed & (found.orbit.earlier_return > 0))
    repeats = _repeats(found.orbit.earlier_return[suspect])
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
    fits = np.abs(short.orbit.period * repeats / long.orbit.period - 1) < limit.SUBPERIOD
    same = (short.outcome == long.outcome) & fits
    short = records.select(short._replace(steps=short.steps + long.steps), same)
    shorter = with_minimal_period(kernels, mode, records.select(guesses, same), short)
    records.assign(found, suspect[same], shorter)
    return found


def _repeats(share: Values) -> Values:
    """The least n for which each share of a period is nearly a multiple of 1/n, or else 1."""
    counts = np.arange(2, _MOST_REPEATS + 1)[:, None]
    turns = counts * share
    whole = (np.abs(turns - np.round(turns)) < limit.SUBPERIOD) & (turns > 0.5)
    whole &= turns < counts - 0.5
    return np.where(whole.any(axis=0), counts[whole.argmax(axis=0), 0], 1)
