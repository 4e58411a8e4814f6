"""The work of one task: classify a tile and write it."""

import threading
from dataclasses import dataclass, field

import numpy as np

from sweep._codes import Regime
from sweep._cube.store import Cube
from sweep._engine.classify import classify
from sweep._schedule.devices import Rota
from sweep._spec.grid import Tiling
from sweep._spec.plan import Plan


@dataclass(frozen=True)
class TileWork:
    plan: Plan
    rota: Rota
    tiling: Tiling
    cube: Cube
    stop: threading.Event = field(default_factory=threading.Event)

    def __call__(self, tile: int) -> np.ndarray:
        """Returns the number of points in each regime."""
        region = self.tiling.region(tile)
        verdicts = classify(self.rota.mine(), *self.plan.tile(region), self.stop.is_set)
        self.cube.write(region, verdicts._asdict())
        return np.bincount(verdicts.regime - Regime.PENDING, minlength=len(Regime))
