"""Run many paths at each of many points, in wide calls whose size does not depend on how many."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import numpy as np

from sweep._arrays import Floats, Ints, Numbers, Parameters, States
from sweep._engine import thresholds as limit
from sweep._engine.kernels import Kernels
from sweep._engine.noise.paths import Path, Route, Sampler
from sweep._engine.noise.randomness import Stream
from sweep._engine.noise.sde import Sde

_NUMBERS_IN_A_CALL = 40_000
"""Paths times states. A GPU gets more points in a call, and the same paths of each."""
_WIDER_ON_A_DEVICE = 16
_FEW_STATES = 4


class Ensemble(NamedTuple):
    paths: int
    since: float
    until: float
    below: tuple[float, ...]
    """Each state's level, or NaN."""
    seed: int
    dt: float | None = None

    @property
    def duration(self) -> float:
        return self.until - self.since


@dataclass(frozen=True)
class Points:
    """Points that share a kernel."""

    sde: Sde
    kernels: Kernels
    ensemble: Ensemble
    swept: Parameters
    starts: States
    index: Ints
    """Each one's place in the whole grid."""

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, some: Any) -> "Points":
        return replace(
            self, swept=self.swept[:, some], starts=self.starts[:, some], index=self.index[some]
        )

    @property
    def most_paths_in_a_call(self) -> int:
        return _NUMBERS_IN_A_CALL // len(self.starts)

    def in_calls(self, paths: int) -> Iterator[slice]:
        """The points that go together, with this many paths each."""
        width = self.most_paths_in_a_call * (_WIDER_ON_A_DEVICE if self.kernels.device else 1)
        count = max(1, width // paths)
        return (slice(first, first + count) for first in range(0, len(self), count))

    def routes(
        self, numbers: Ints, h: Numbers, parts: int = 1, paired: bool = False
    ) -> tuple[Route, States]:
        """For the paths with these numbers at every point, with where they start."""
        system, count = self.sde.system, len(self) * len(numbers)

        def each(values: Any) -> np.ndarray:
            return np.repeat(values, len(numbers), axis=-1)

        def every(value: Any) -> np.ndarray:
            return np.broadcast_to(np.asarray(value)[..., None], (*np.shape(value), count))

        below = np.array(self.ensemble.below)
        level = np.where(system.is_log & (below < 0), -np.inf, system.to_working(below))
        level = np.where(level == limit.ABSENT, limit.ABSENT / 2, level)
        seed = map(every, divmod(self.ensemble.seed, 2**32))
        stream = Stream._make([*seed, each(self.index), np.tile(numbers, len(self))])
        steps = each(h + np.zeros(len(self))), every(float(parts)), every(paired)
        span = every(self.ensemble.since), every(self.ensemble.until)
        route = Route(stream, each(self.swept), every(level), *span, *steps)
        return route, each(system.to_working(self.starts))

    def follow(self, numbers: Ints, h: Floats, parts: int = 1, paired: bool = False) -> Path:
        """The paths' ends, with (point, path) as their last axes."""
        sampler = Sampler(self.sde)
        routes = self.routes(numbers, h, parts, paired)
        return self.by_point(self.run("paths", routes, sampler.start, sampler.advance))

    def run(self, name: str, lanes: Any, *functions: Any) -> Any:
        return self.kernels.run(name, lanes, *functions, light=len(self.starts) <= _FEW_STATES)

    def by_point(self, record: Any) -> Any:
        return jax.tree.map(lambda leaf: leaf.reshape(*leaf.shape[:-1], len(self), -1), record)
