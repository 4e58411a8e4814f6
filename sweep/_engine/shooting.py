"""Drive the shooting kernel until every candidate loop has an outcome."""

from typing import NamedTuple

import numpy as np

from sweep._engine import records
from sweep._engine import thresholds as limit
from sweep._engine.cycle import Orbit, Outcome
from sweep._engine.follow import Sighting
from sweep._engine.kernels import Kernels, Mode
from sweep._engine.records import Values
from sweep._engine.shot import Shot, first_shot

_MOST_REPEATS = 32
_LONGEST_SORTED = 2**15 - 1
"""Keys of 16 bits let NumPy sort by radix."""


class Finding(NamedTuple):
    outcome: Values
    orbit: Orbit
    steps: Values
    w: Values
    """The last state that the trajectory is known to lead to."""
    peak: Values


def find_cycles(kernels: Kernels, mode: Mode, sightings: Sighting) -> Finding:
    shots = first_shot(sightings, kernels.settings.rtol)
    found = _with_minimal_period(kernels, mode, shots, _converge(kernels, mode, shots))
    if (sheared := found.outcome == Outcome.SHEARED).any():
        again = find_cycles(
            kernels, mode._replace(sheared=True), records.select(sightings, sheared)
        )
        records.assign(found, sheared, again._replace(steps=again.steps + found.steps[sheared]))
    return found


def _converge(kernels: Kernels, mode: Mode, shots: Shot) -> Finding:
    index = np.arange(records.count(shots))
    steps = np.zeros(len(index))
    finished, places = [], []
    going = np.ones(len(index), bool)
    for number in range(1, limit.MAX_SHOTS + 1):
        # A batch runs until its longest loop lands, so loops of like length go together.
        order = np.flatnonzero(going)
        length = np.minimum(shots.loop_steps[order], _LONGEST_SORTED).astype(np.int16)
        rough = shots.rtol[order] > 3 * kernels.settings.rtol
        order = order[np.argsort(np.where(rough, -length, length), kind="stable")]
        index = index[order]
        shots, outcome, flown, orbit = kernels.shoot(mode, records.take(shots, order))
        steps[index] += flown
        spent = (number == limit.MAX_SHOTS) | (steps[index] > kernels.settings.max_steps)
        spent |= (number >= limit.FEW_SHOTS) & (steps[index] > limit.SHOOTING_STEPS)
        outcome = np.where((outcome == Outcome.AGAIN) & spent, Outcome.GIVEN_UP, outcome)
        going = outcome == Outcome.AGAIN
        found = Finding(outcome, orbit, steps[index], shots.jump.origin, shots.peak)
        finished.append(records.select(found, ~going))
        places.append(index[~going])
        if not going.any():
            break
    place = np.empty(len(steps), np.intp)
    place[np.concatenate(places)] = np.arange(len(steps))
    return records.take(records.join(finished), place)


def _with_minimal_period(kernels: Kernels, mode: Mode, shots: Shot, found: Finding) -> Finding:
    """A cycle that nearly closes early may be a shorter one gone round several times."""
    closed = (found.outcome == Outcome.CYCLE) | (found.outcome == Outcome.NEUTRAL)
    suspect = np.flatnonzero(closed & (found.orbit.earlier_return > 0))
    counts = np.arange(2, _MOST_REPEATS + 1)[:, None]
    turns = counts * found.orbit.earlier_return[suspect]
    whole = (np.abs(turns - np.round(turns)) < limit.SUBPERIOD) & (turns > 0.5)
    whole &= turns < counts - 0.5
    suspect, repeats = (
        suspect[whole.any(axis=0)],
        counts[whole.argmax(axis=0), 0][whole.any(axis=0)],
    )
    if not len(suspect):
        return found
    long, shots = records.take(found, suspect), records.take(shots, suspect)
    jump = shots.jump._replace(origin=long.orbit.w, period=long.orbit.period / repeats)
    shots = shots._replace(
        jump=jump, may_double=np.zeros(len(suspect), bool), has_jumped=long.outcome == Outcome.CYCLE
    )
    short = _converge(kernels, mode, shots)
    same = (short.outcome == long.outcome) & (
        np.abs(short.orbit.period * repeats / long.orbit.period - 1) < limit.SUBPERIOD
    )
    short = records.select(short._replace(steps=short.steps + long.steps), same)
    shorter = _with_minimal_period(kernels, mode, records.select(shots, same), short)
    records.assign(found, suspect[same], shorter)
    return found
