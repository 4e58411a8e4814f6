"""One measurement, in a process of its own so that its peak memory is its own. Prints JSON."""

import json
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import discrete
import marking
import numpy as np
import peers
import wide
from planes import PLANES

PEER_HORIZON = 2000


def timed(work: Callable[[], object], points: int) -> dict[str, float]:
    wall, cpu = time.perf_counter(), time.process_time()
    work()
    wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    return {"points": points, "wall_s": wall, "cpu_us": cpu / points * 1e6}


def peak_megabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def pin_to_one_core() -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def ours(name: str, size: int, workers: int | None = None, layers: int = 0) -> dict:
    """All passes and the writing of the cube. Importing is not timed, as for the peers."""
    if workers == 1:
        pin_to_one_core()
    import sweep

    plane = PLANES[name]
    axes = plane.axes(size) | ({"delta": np.linspace(0.345, 0.355, layers)} if layers else {})
    sweep.run(plane.job, axes | plane.axes(2), progress=False)
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "cube.zarr"
        result = timed(
            lambda: sweep.run(plane.job, axes, store=store, workers=workers, progress=False),
            size**2 * max(layers, 1),
        )
        result["peak_mb"] = peak_megabytes()
        result["undecided"] = int(sweep.open(store).sweep.mask("undecided", "failed").sum())
    return result


def our_errors(name: str, reference: list[int]) -> dict:
    import sweep

    plane = PLANES[name]
    labels = sweep.run(plane.job, plane.axes(plane.marked_size), progress=False).regime.values
    return {"wrong": marking.wrong_share(labels.ravel(), np.array(reference))}


def peer(
    name: str, method: str, reference: list[int], sample: int, longer: list[int], repeats: int
) -> dict:
    """On one core, where a peer wastes no CPU time on threads."""
    pin_to_one_core()
    plane, (build, batches) = PLANES[name], peers.PEERS[method]

    def measure(integrate: peers.Integrate, batch: int, horizon: int, count: int) -> dict:
        points = plane.sample(max(count, batch), batch)
        integrate(points[:batch], 10)
        return timed(lambda: integrate(points, horizon), len(points)) | {"batch": batch}

    built = {batch: build(plane, batch) for batch in batches}
    trials = [measure(built[batch], batch, PEER_HORIZON, sample) for batch in batches]
    batch = min(trials, key=lambda trial: trial["cpu_us"])["batch"]
    trials += [measure(built[batch], batch, PEER_HORIZON, sample) for _ in range(repeats - 1)]
    best = min(trials, key=lambda trial: trial["cpu_us"])
    integrate, curve = built[best["batch"]], []
    for horizon in (PEER_HORIZON, *longer):
        count = sample * PEER_HORIZON // max(horizon, PEER_HORIZON)
        run = best if horizon == PEER_HORIZON else measure(integrate, best["batch"], horizon, count)
        tails = integrate(plane.points(plane.marked_size), horizon)
        wrong = marking.fewest_wrong(plane, tails, np.array(reference))
        curve.append(run | {"horizon": horizon, "wrong": wrong})
    return curve[0] | {"peak_mb": peak_megabytes(), "curve": curve}


def our_discrete(size: int, marked: int, reference: list[int]) -> dict:
    import sweep

    labels = sweep.run(discrete.JOB, discrete.axes(marked), progress=False).regime.values
    with tempfile.TemporaryDirectory() as folder:
        store, axes = Path(folder) / "cube.zarr", discrete.axes(size)
        result = timed(lambda: sweep.run(discrete.JOB, axes, store=store, progress=False), size**2)
        result["peak_mb"] = peak_megabytes()
        result["undecided"] = int(sweep.open(store).sweep.mask("undecided", "failed").sum())
    return result | {"wrong": marking.wrong_share(labels.ravel(), np.array(reference))}


def discrete_peer(marked: int, reference: list[int]) -> dict:
    pin_to_one_core()
    points, curve, tails = discrete.points(marked), [], []
    discrete.loop()(points[:1], 8)
    for n in discrete.ITERATIONS:
        run = timed(lambda n=n: tails.append(discrete.loop()(points, n)), len(points))
        wrong = discrete.fewest_wrong(tails.pop(), np.array(reference))
        curve.append(run | {"horizon": n, "wrong": wrong})
    return {"peak_mb": peak_megabytes(), "curve": curve}


def discrete_labels(marked: int) -> list[int]:
    return discrete.reference_labels(marked).tolist()


def share_under_the_lock(name: str, size: int) -> float:
    """An upper bound: the time outside compiled kernels, though NumPy and zstd let go of it too."""
    import sweep
    from sweep._backend.simd.machine import Loaded

    plane, call, inside = PLANES[name], Loaded.__call__, [0.0]

    def timed_call(*args: object) -> np.ndarray:
        began = time.thread_time()
        result = call(*args)
        inside[0] += time.thread_time() - began
        return result

    def run() -> None:
        with tempfile.TemporaryDirectory() as folder:
            store = Path(folder) / "cube.zarr"
            sweep.run(plane.job, plane.axes(size), store=store, workers=1, progress=False)

    sweep.run(plane.job, plane.axes(min(size, 100)), progress=False)
    Loaded.__call__ = timed_call
    whole = timed(run, 1)["cpu_us"] / 1e6  # this fills `inside`, so it must come first
    return 1 - inside[0] / whole


def first_map(method: str, size: int, batch: int = 1) -> dict:
    """The CPU time of this whole process, which has nothing cached, to map fear_food."""
    plane = PLANES["fear_food"]
    if method == "sweep":
        with empty_cache():
            import sweep

            sweep.run(plane.job, plane.axes(size), progress=False)
    else:
        pin_to_one_core()
        peers.PEERS[method][0](plane, batch)(plane.points(size), PEER_HORIZON)
    return {"cpu_s": time.process_time()}


def map_after_an_edit(size: int) -> dict:
    """As in a running notebook: the model has been mapped once, and one term is then changed."""
    plane = PLANES["fear_food"]
    table = {key: getattr(plane, key) for key in ("equations", "params", "initial", "populations")}
    edited = plane.equations | {"x": plane.equations["x"] + " - 0.001*x^3"}
    with empty_cache():
        import sweep

        sweep.run(table, plane.axes(size), progress=False)
        job = table | {"equations": edited}
        return timed(lambda: sweep.run(job, plane.axes(size), progress=False), size**2)


def first_wide_map(name: str, size: int) -> dict:
    table, spans = wide.MODELS[name]
    with empty_cache():
        import sweep

        axes = {axis: np.linspace(*span, size) for axis, span in spans.items()}
        sweep.run(table, axes, progress=False)
    return {"cpu_s": time.process_time()}


@contextmanager
def empty_cache() -> Iterator[None]:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["SWEEP_CACHE_DIR"] = folder
        yield


def labels(name: str) -> list[int]:
    return marking.reference_labels(name).tolist()


if __name__ == "__main__":
    function, arguments = json.load(sys.stdin)
    print(json.dumps(globals()[function](**arguments)))
