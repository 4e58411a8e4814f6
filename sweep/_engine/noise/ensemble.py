"""An ensemble's figures at each point, and single paths at given times.

Only sums are kept. A point's paths are added up in blocks that are the same whatever other points
are in the call, so its figures are the same to the last bit for any tiling.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sweep._arrays import Floats, Ints, Parameters, States
from sweep._engine.kernels import Kernels
from sweep._engine.noise.paths import Path, Sampler
from sweep._engine.noise.sampling import Ensemble, Points
from sweep._engine.noise.sde import Noise, alike
from sweep._engine.noise.step_choice import Choice, choose_step, shortest_step
from sweep._engine.structure.job import Structure
from sweep._engine.system.system import System

_FEW_FAILURES, _SHORTER = 0.05, 4
"""If no more than this share of its paths fail, they may have met a pace that no scout did. The
point is then run once more, with a step this many times shorter."""
_STEPS_SHOWN = 1000
"""The fewest for a path that is seen at any time, since the step is checked only at the end."""


class _Sums(NamedTuple):
    """Over paths, as (state, point)."""

    lost: Floats
    times: Floats
    arrived: Floats
    offsets: Floats
    """From one of the paths, so that the variance loses no digits."""
    squares: Floats


class Noisy(NamedTuple):
    structure: Structure
    kernels_of: Callable[[System], Kernels]
    noise: Noise
    ensemble: Ensemble

    @np.errstate(all="ignore")
    def figures(self, swept: Parameters, starts: States, index: Ints) -> dict[str, np.ndarray]:
        """The cube's variables. `index` has each point's place in the whole grid."""
        results: dict[str, np.ndarray] = {}
        for where, points in self._groups(swept, starts, index):
            for name, values in _with_a_second_try(points).items():
                shape = (*values.shape[:-1], len(index))
                results.setdefault(name, np.empty(shape, values.dtype))[..., where] = values
        return results

    @np.errstate(all="ignore")
    def paths(self, swept: Parameters, starts: States, times: Floats) -> tuple[Floats, Choice]:
        """(state, point, path, time), from the starts. NaN from where a path fails."""
        count = starts.shape[-1]
        states = np.empty((len(starts), count, self.ensemble.paths, len(times)))
        choice = Choice(np.empty(count), np.empty(count, bool))
        for where, points in self._groups(swept, starts, np.arange(count)):
            h, choice.is_coarse[where] = choose_step(points)
            if not points.sde.system.stepping.is_exact:
                h = np.minimum(h, self.ensemble.duration / _STEPS_SHOWN)
            choice.h[where] = h
            for k, x in enumerate(_at_times(points, h, times)):
                states[..., k][:, where] = x
        return states, choice

    def _groups(
        self, swept: Parameters, starts: States, index: Ints
    ) -> Iterator[tuple[Ints, Points]]:
        for where, sde in alike(self.structure, self.noise, swept, starts):
            kernels = self.kernels_of(sde.system)
            yield where, Points(sde, kernels, self.ensemble, swept, starts, index)[where]


def _at_times(points: Points, h: Floats, times: Floats) -> Iterator[Floats]:
    """(state, point, path) at each time, of which the first is the start."""
    sampler, given = Sampler(points.sde), points.routes(np.arange(points.ensemble.paths), h)
    route, path = points.run("start", given, sampler.start)
    yield points.starts[..., None]
    for time in times[1:]:
        lanes = route._replace(until=np.full_like(route.until, time)), path
        path = points.run("resume", lanes, sampler.resume, sampler.advance)
        yield points.by_point(points.sde.system.from_working(path.w))


def _with_a_second_try(points: Points) -> dict[str, np.ndarray]:
    h, is_coarse = choose_step(points)
    found, ensemble = _figures(points, h), points.ensemble
    failed = found["failed_paths"]
    again = (failed > 0) & (failed <= _FEW_FAILURES * ensemble.paths)
    again &= h / _SHORTER >= shortest_step(points)
    if again.any() and ensemble.dt is None and not points.sde.system.stepping.is_exact:
        for name, values in _figures(points[again], h[again] / _SHORTER).items():
            found[name][..., again] = values
    return found | {"coarse_step": is_coarse}


def _figures(points: Points, h: Floats) -> dict[str, np.ndarray]:
    paths, shape = points.ensemble.paths, points.starts.shape
    block = min(paths, points.most_paths_in_a_call)
    sums, origin = np.zeros((len(_Sums._fields), *shape)), np.empty(shape)
    for part in points.in_calls(block):
        some = points[part]
        for first in range(0, paths, block):
            ends = some.follow(np.arange(first, min(first + block, paths)), h[part])
            x = some.sde.system.from_working(ends.w)
            if first == 0:
                origin[:, part] = np.where(np.isnan(x[..., 0]), some.starts, x[..., 0])
            sums[..., part] += _summed(ends, x - origin[:, part, None])
    lost, times, arrived, offsets, squares = sums
    is_known = ~np.isnan(points.ensemble.below)[:, None] & (lost + arrived > 0)
    return {
        "risk": np.where(is_known, lost / paths, np.nan),
        "time_to_loss": times / lost,
        "final_mean": origin + offsets / arrived,
        "final_sd": np.sqrt(np.maximum(squares - offsets**2 / arrived, 0) / (arrived - 1)),
        "failed_paths": (paths - arrived[0]).astype(np.int64),
        "path_step": h.copy(),
    }


def _summed(ends: Path, offsets: Floats) -> _Sums:
    is_lost, has_arrived = ~np.isnan(ends.lost_at), ~np.isnan(offsets)
    offsets, times = np.where(has_arrived, offsets, 0), np.where(is_lost, ends.lost_at, 0)
    return _Sums(*(x.sum(axis=-1) for x in (is_lost, times, has_arrived, offsets, offsets**2)))
