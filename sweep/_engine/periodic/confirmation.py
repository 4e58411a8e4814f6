"""Shoot a closed orbit once more, where its evidence may mean less than it seems to."""

import numpy as np

from sweep._arrays import Flags
from sweep._engine import records
from sweep._engine import thresholds as limit
from sweep._engine.kernels import Kernels, Mode
from sweep._engine.periodic.minimal_period import find_cycles
from sweep._engine.periodic.search import Guess
from sweep._engine.periodic.shooting import Finding, Outcome
from sweep._engine.transient.pending import has_threshold_ahead


def confirm(kernels: Kernels, mode: Mode, guesses: Guess, found: Finding) -> Flags:
    """Mends `found`. Gives the points at which the solver's error made up a cycle."""
    _require_extinction_at_zero(kernels, mode, guesses, found)
    found.outcome[_regrows_from_the_floor(kernels, found)] = Outcome.GIVEN_UP
    at = guesses.at._replace(w=found.orbit.w)
    restocked = found.is_closed & has_threshold_ahead(kernels, at, found.orbit.vanished)
    found.outcome[restocked] = Outcome.GIVEN_UP
    return _lost_at_a_tighter_tolerance(kernels, mode, guesses, found)


def _require_extinction_at_zero(
    kernels: Kernels, mode: Mode, guesses: Guess, found: Finding
) -> None:
    """Far below a huge peak is not yet rare. A population must still fall when it truly is."""
    system, orbit = kernels.system, found.orbit
    commonest = np.where(orbit.vanished, system.from_working(orbit.high), 0.0).max(axis=0)
    if not (doubted := found.is_closed & (commonest > limit.RARE)).any():
        return
    share = np.where(orbit.vanished, limit.RARE / commonest, 1.0)
    w = np.where(system.is_log[:, None], orbit.w + np.log(share), orbit.w * share)
    again = kernels.shoot(mode, records.select(found.as_guess(guesses, w), doubted))
    recovers = (orbit.vanished[:, doubted] & ~again.orbit.vanished).any(axis=0)
    found.steps[doubted] += again.steps
    found.outcome[np.flatnonzero(doubted)[recovers]] = Outcome.GIVEN_UP


def _regrows_from_the_floor(kernels: Kernels, found: Finding) -> Flags:
    """A population that is no logarithm is held above underflow, and so comes back too early."""
    system, orbit = kernels.system, found.orbit
    held = system.is_linear_positive & system.is_population & ~system.is_fed & ~system.is_stage
    sunk = held[:, None] & ~orbit.vanished & (np.abs(orbit.low) < limit.UNTRACKED)
    return found.is_closed & sunk.any(axis=0)


def _lost_at_a_tighter_tolerance(
    kernels: Kernels, mode: Mode, guesses: Guess, found: Finding
) -> Flags:
    """On a sensitive orbit, errors alone can set repeats of a shorter one apart."""
    orbit, lost = found.orbit, np.zeros(len(found.outcome), bool)
    doubted = (found.outcome == Outcome.CYCLE) & orbit.fragile
    if doubted.any() and (tighter := kernels.tighter()):
        guesses = records.select(found.as_guess(guesses, orbit.w), doubted)
        again = find_cycles(tighter, mode, guesses)
        lost[doubted] = again.outcome != Outcome.CYCLE
        records.assign(found, doubted, again._replace(steps=again.steps + found.steps[doubted]))
    return lost
