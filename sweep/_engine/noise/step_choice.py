"""Choose each point's step, and check it by halving.

A few scouts, whose steps adapt, find the pace of the model where its paths go. That gives a first
step. Some paths are then run with it and with half of it, under the same noise, and it is halved
until their figures do not differ by more than a small part of the ensemble's sampling error.
None of these paths is one of the ensemble's, so the choice does not bias it.
"""

from typing import NamedTuple

import numpy as np

from sweep._arrays import Flags, Floats
from sweep._engine.noise.paths import Path, Sampler, Scouting
from sweep._engine.noise.sampling import Points

_SCOUTS = 8
_USUAL_STEP, _HARDEST_STEP = 0.3, 1.0
"""The step times the pace's root mean square, and times its greatest value. Past 2.8 the method
is unstable, and the ensemble goes where no scout has been."""
_PATHS_FOR_USUAL_STEP = 10_000
"""With more, the step falls as their fourth root, and so the bias as the sampling error."""
_MOST_FOR_A_RUSH = 32
"""One scout's brief rush shortens the step by no more than this factor."""
_FEWEST_STEPS, _FEWEST_IF_NOISE_VARIES = 32, 128
_STEPS_IF_ALL_FAIL = 1024
_CHECKED_SHARE, _FEWEST_CHECKED, _MOST_CHECKED = 1 / 16, 32, 4096
_MOST_HALVINGS = 6
_SMALL_BIAS = 0.5
"""As a share of the standard error."""
_EVIDENT = 3.0
"""Standard errors of its own by which a bias must exceed that. Fewer raises false alarms."""
_NEGLIGIBLE_RISK, _NEGLIGIBLE_SHARE = 5e-4, 1e-5
"""Biases that are small however little the paths differ: in a risk, and in a state by its size."""


class Choice(NamedTuple):
    h: Floats
    is_coarse: Flags
    """Where halving it still changes the figures."""


def choose_step(points: Points) -> Choice:
    ensemble, count = points.ensemble, len(points)
    if points.sde.system.stepping.is_exact:
        return Choice(np.ones(count), np.zeros(count, bool))
    if ensemble.dt is not None:
        h = np.full(count, ensemble.dt)
        return Choice(h, _is_coarse(points, h))
    shortest = shortest_step(points)
    h = np.maximum(_from_the_pace(points), shortest)
    is_coarse = _is_coarse(points, h)
    for _ in range(_MOST_HALVINGS):
        if (again := is_coarse & (h / 2 >= shortest)).any():
            h[again] /= 2
            is_coarse[again] = _is_coarse(points[again], h[again])
    return Choice(h, is_coarse)


def shortest_step(points: Points) -> float:
    return points.ensemble.duration / points.kernels.settings.max_steps


def _from_the_pace(points: Points) -> Floats:
    duration, sampler, steps = points.ensemble.duration, Sampler(points.sde), []
    care = max(1, points.ensemble.paths / _PATHS_FOR_USUAL_STEP) ** 0.25
    for part in points.in_calls(_SCOUTS):
        some = points[part]
        routes = some.routes(-1 - _MOST_CHECKED - np.arange(_SCOUTS), duration)
        found: Scouting = some.by_point(
            some.run("scout", routes, sampler.start_scout, sampler.scout)
        )
        # The pace of a path that blows up says nothing about the others.
        arrived = ~np.isnan(found.path.w[0])
        action = np.where(arrived, found.action, 0).sum(axis=-1) / arrived.sum(axis=-1)
        usual = _USUAL_STEP / care / np.sqrt(action / duration)
        hardest = _HARDEST_STEP / np.where(arrived, found.quickest, 0).max(axis=-1)
        h = np.clip(hardest, usual / _MOST_FOR_A_RUSH, usual)
        steps.append(np.where(arrived.any(axis=-1), h, duration / _STEPS_IF_ALL_FAIL))
    fewest = _FEWEST_IF_NOISE_VARIES if points.sde.varying_terms else _FEWEST_STEPS
    longest = min(duration / fewest, points.kernels.settings.max_step or np.inf)
    return np.fmin(np.concatenate(steps), longest)


def _is_coarse(points: Points, h: Floats) -> Flags:
    paths = points.ensemble.paths
    count = int(np.clip(paths * _CHECKED_SHARE, _FEWEST_CHECKED, _MOST_CHECKED))
    numbers, verdicts = -1 - np.arange(min(count, points.most_paths_in_a_call)), []
    for part in points.in_calls(len(numbers)):
        some = points[part]
        whole = some.follow(numbers, h[part], paired=True)
        verdicts.append(_differ(some, whole, some.follow(numbers, h[part], parts=2)))
    return np.concatenate(verdicts)


def _differ(points: Points, whole: Path, halved: Path) -> Flags:
    """In the risk, the final mean or variance, or the paths that fail."""
    system, paths = points.sde.system, points.ensemble.paths
    failed, failed_if_halved = np.isnan(whole.w[0]), np.isnan(halved.w[0])
    x, y = (
        np.where(failed | failed_if_halved, 0, system.from_working(p.w)) for p in (whole, halved)
    )
    centre = y.mean(axis=-1, keepdims=True)
    least = _NEGLIGIBLE_SHARE * np.maximum(np.abs(centre[..., 0]), np.abs(points.starts))

    def is_biased(rough: Floats, fine: Floats, negligible: Floats | float) -> Flags:
        change = rough - fine
        doubt = _EVIDENT * change.std(axis=-1) / np.sqrt(change.shape[-1])
        small = np.maximum(_SMALL_BIAS * fine.std(axis=-1) / np.sqrt(paths), negligible)
        # At first order, halving removes half of the bias.
        return (2 * (np.abs(change.mean(axis=-1)) - doubt) > small).any(axis=0)

    return (
        is_biased(whole.spared, halved.spared, _NEGLIGIBLE_RISK)
        | is_biased(x, y, least)
        | is_biased((x - centre) ** 2, (y - centre) ** 2, least * (least + y.std(axis=-1)))
        | is_biased(1.0 * failed[None], 1.0 * failed_if_halved[None], 0.0)
    )
