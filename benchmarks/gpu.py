"""Count what decides a GPU's speed, with XLA on a CPU device in its place. This times no GPU."""

import argparse
import threading
import time
from collections import Counter
from unittest.mock import patch

import jax
import numpy as np
from dask.system import CPU_COUNT
from planes import PLANES

import sweep
from sweep._backend import xla
from sweep._backend.offload import Offload
from sweep._backend.table import Layout
from sweep._backend.task import STEPS_IN_LOCKSTEP
from sweep._engine.noise import paths, sampling
from sweep._engine.transient import follow
from sweep._schedule import devices, gpu_worker

LAUNCHES_A_STEP = {"follow": 16, "shoot": 47}
"""In fear_food's kernels, as XLA compiled those of release 0.2 for an A100."""
STEPS_A_ROUND = {
    "follow": follow._ROUND,
    "shoot": STEPS_IN_LOCKSTEP,
    "paths": paths._STEPS_IN_A_STRETCH,
}
PLANE = PLANES["fear_food"]


def stand_in():
    return patch.object(devices, "choose", lambda kind: jax.devices("cpu")[: kind != "cpu"])


def counted(job, axes, **options) -> tuple[Counter, object]:
    """All points are one tile, so that the cores take none of them first."""
    counts, now, run, drain = Counter(), {}, Offload.run, xla.Executable.drain

    def noting(self, task, shared, points, check):
        now.update(name=task.name.split()[0], layout=Layout.of_many(points))
        return run(self, task, shared, points, check)

    def counting(self, shared, table):
        some, name = drain(self, shared, table), now["name"]
        if name not in STEPS_A_ROUND:
            return some
        found = self.results.unpack(some.results)
        if name == "follow":
            steps = found.track.steps - now["layout"].unpack(table).steps
        else:
            steps = found.steps
        turns = some.rounds * STEPS_A_ROUND[name]
        counts.update(
            calls=1,
            waits=some.rounds,
            steps=int(steps[some.finished].sum()),
            lane_steps=turns * self.pool.lanes,
            launches=turns * LAUNCHES_A_STEP.get(name, 0),
            bytes=table.nbytes + some.results.nbytes,
        )
        return some

    with stand_in(), patch.object(Offload, "run", noting):  # noqa: SIM117
        with patch.object(xla.Executable, "drain", counting):
            cube = sweep.run(job, axes, device="gpu", tile_size=2**22, progress=False, **options)
    return counts, cube


def with_a_slow_device(axes) -> tuple[float, float]:
    """Seconds on the CPU alone, and beside a device that joins at once and takes ten times a core's
    time. It sleeps, since a GPU would not use the cores."""

    def timed(device: str) -> float:
        began = time.perf_counter()
        sweep.run(PLANE.job, axes, device=device, progress=False)
        return time.perf_counter() - began

    alone, over = min(timed("cpu") for _ in range(3)), threading.Event()
    core = alone * CPU_COUNT / np.prod([*map(len, axes.values())])

    def slowly(self, task, layouts, pool, on_cpu, common, table):
        over.wait(10 * core * table.shape[-1])
        self._drop("it was slower than one core")

    with stand_in(), patch.object(gpu_worker, "WORTH_COMPILING", 0.0):  # noqa: SIM117
        with patch.object(Offload, "_tried", slowly):
            beside = min(timed("auto") for _ in range(2))
    over.set()
    return alone, beside


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shrink", type=int, default=1, help="divide each axis, and pools alike")
    shrink = parser.parse_known_args()[0].shrink
    xla.GPU_WIDTHS = tuple(width // shrink**2 for width in xla.GPU_WIDTHS)
    axes = PLANE.axes(PLANE.size // shrink)
    counts, cube = counted(PLANE.job, axes)
    differ = int(
        (cube.regime != sweep.run(PLANE.job, axes, device="cpu", progress=False).regime).sum()
    )
    alone, beside = with_a_slow_device(axes)
    sampling._NUMBERS_IN_A_CALL //= shrink**2
    plane = {
        "k": np.linspace(0, 4, 24 // min(shrink, 4)),
        "a": np.geomspace(0.03, 1, 20 // min(shrink, 2)),
    }
    noisy = counted("fear_noise", plane, ensemble={"paths": max(64, 1000 // shrink)})[0]
    rows = {
        "Solver steps on the device": f"{counts['steps'] / int(cube.steps.sum()):.0%}",
        "Lanes working": f"{counts['steps'] / counts['lane_steps']:.0%}",
        "Calls, and waits for the host": f"{counts['calls']}, {counts['waits']:,}",
        "Launches": f"{counts['launches']:,}",
        "Moved": f"{counts['bytes'] / 1e9:.2f} GB",
        "Lanes working in an ensemble (fear_noise)": f"{noisy['steps'] / noisy['lane_steps']:.0%}",
        "Labels that differ from the CPU's": f"{differ:,}",
        "Time beside a device ten times slower than a core": f"{beside / alone:.2f} of the CPU's",
    }
    print(f"| fear_food, {cube.regime.size:,} points, with a stand-in | |\n|---|--:|")
    print(*(f"| {name} | {value} |" for name, value in rows.items()), sep="\n")


if __name__ == "__main__":
    main()
