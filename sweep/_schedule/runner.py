"""The one `run` behind the command line and the Python API."""

import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from zarr.storage import MemoryStore

from sweep._codes import Regime
from sweep._cube import folder, store
from sweep._cube.layout import layout_of
from sweep._errors import InputError
from sweep._schedule import devices, local, prepare
from sweep._schedule.progress import progress_bar
from sweep._schedule.tiles import TileWork
from sweep._spec.plan import Plan

MAX_POINTS_IN_MEMORY = 5 * 10**7
MAX_TILE_SIZE = 2**22


@dataclass(frozen=True)
class Options:
    """Where and how a job runs. None of these changes a label."""

    store: str | None = None
    overwrite: bool = False
    workers: int | None = None
    device: str = "auto"
    tile_size: int | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        for name, most in (("workers", 4096), ("tile_size", MAX_TILE_SIZE)):
            value = getattr(self, name)
            if value is not None and not (
                isinstance(value, int | np.integer) and 0 < value <= most
            ):
                raise InputError(
                    f"{name} must be a whole number from 1 to {most:,}, not {value!r}."
                )


@dataclass(frozen=True)
class Outcome:
    store: Any
    counts: dict[Regime, int]
    populations: list[str]
    inferred: bool
    seconds: float

    def summary(self) -> str:
        total = sum(self.counts.values())
        lines = [f"{total:,} point{'s' * (total != 1)} in {self.seconds:.1f} s"]
        for regime, count in self.counts.items():
            if count:
                lines.append(f"  {regime.name.lower():<14}{count / total:8.2%}{count:>14,}")
        if self.inferred:
            names = ", ".join(self.populations) or "none"
            lines.append(f"Populations, inferred from the equations: {names}")
        return "\n".join(lines)


def execute(plan: Plan, options: Options) -> Outcome:
    began = time.monotonic()
    prepare.require_known_forcing(plan)
    if options.store is None and plan.size > MAX_POINTS_IN_MEMORY:
        raise InputError(f"{plan.size:,} points are too many to hold in memory. Give a store.")
    chosen = devices.choose(options.device)
    system = prepare.system_of(plan)
    kernels = [prepare.kernels_for(plan, system, device) for device in chosen]
    populations = [name for name, it in zip(plan.initial, system.populations, strict=True) if it]
    workers = options.workers or devices.workers(chosen)
    tile_size = options.tile_size or devices.tile_size(chosen[0], plan.size, workers)
    layout = layout_of(plan, populations, tile_size)

    target: Any = MemoryStore()
    if options.store is None:
        store.create(target, layout)
    else:
        target = folder.create(Path(options.store).expanduser(), layout, options.overwrite)

    counts = np.zeros(len(Regime), np.int64)
    work = TileWork(plan, devices.Rota(kernels), layout.tiling, store.Cube(target))
    with progress_bar(plan.size, 0, options.progress) as advance:

        def finished(tile_counts: np.ndarray) -> None:
            counts[:] += tile_counts
            advance(int(tile_counts.sum()))

        local.run_tiles(work, range(len(layout.tiling)), workers, finished)
    inferred = plan.model.populations is None
    by_regime = dict(zip(Regime, counts.tolist(), strict=True))
    return Outcome(target, by_regime, populations, inferred, time.monotonic() - began)
