"""Time this project beside three peers, and write the tables and the plot of the docs."""

import argparse
import json
import platform
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import discrete
import report
import wide
from planes import PLANES

HERE = Path(__file__).parent
SAMPLES = {"diffeqsolve": 4096, "heyoka": 8192, "numba": 4096}
LONGER = {"diffeqsolve": [500], "heyoka": [500, 8000, 32000], "numba": [500, 8000]}


def measure(function: str, **arguments: object):
    print(function, arguments.get("name"), arguments.get("method", ""), file=sys.stderr, flush=True)
    done = subprocess.run(
        [sys.executable, HERE / "measure.py"],
        input=json.dumps([function, arguments]),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def quickest(runs: list[dict]) -> dict:
    """Other users of a machine only ever add time. The first run may also have had to compile."""
    return min(runs, key=lambda run: run["wall_s"])


def compare(name: str, shrink: int, repeats: int) -> dict:
    plane, reference = PLANES[name], measure("labels", name=name)
    size = plane.size // shrink
    results = {"sweep": quickest([measure("ours", name=name, size=size) for _ in range(repeats)])}
    results["sweep"] |= measure("our_errors", name=name, reference=reference)
    for method, sample in SAMPLES.items():
        longer = LONGER[method] if shrink == 1 else []
        results[method] = measure(
            "peer",
            name=name,
            method=method,
            reference=reference,
            sample=sample // shrink,
            longer=longer,
            repeats=repeats,
        )
    return results


def compare_discrete(shrink: int, repeats: int) -> dict:
    """The peer's row is its quickest run that has no more wrong labels than ours, or its last."""
    marked = max(8, discrete.MARKED_SIZE // shrink)
    given = {"marked": marked, "reference": measure("discrete_labels", marked=marked)}
    size = discrete.SIZE // shrink
    ours = quickest([measure("our_discrete", size=size, **given) for _ in range(repeats)])
    peer = measure("discrete_peer", **given)
    as_good = [run for run in peer["curve"] if run["wrong"] <= ours["wrong"]]
    return {"sweep": ours, "numba": peer | (as_good or peer["curve"][-1:])[0]}


def scaling(shrink: int, repeats: int) -> dict:
    job = {"name": "fear_food", "size": PLANES["fear_food"].size // shrink}
    pairs = [[measure("ours", **job, workers=n) for n in (1, 2)] for _ in range(repeats)]
    # A third swept parameter needs kernels of its own, which the first run stores.
    layered = [measure("ours", **job, workers=2, layers=10) for _ in range(min(repeats, 2))]
    return {
        "one_worker": quickest([one for one, _ in pairs]),
        "two_workers": quickest([two for _, two in pairs]),
        "ten_layers": quickest(layered),
        "under_the_lock": {
            name: measure("share_under_the_lock", name=name, size=plane.size // shrink // 2)
            for name, plane in PLANES.items()
        },
        "small_map_s": min(small_map_seconds() for _ in range(1 + repeats)),
    }


def first_maps(shrink: int, repeats: int, compared: dict) -> dict:
    """`compared` holds each peer's best batch size."""

    def least(function: str, key: str, times: int = repeats, **arguments: object) -> float:
        return min(measure(function, **arguments)[key] for _ in range(times))

    size, whole = 200 // shrink, {}
    for method, run in compared.items():
        times = repeats if method in ("sweep", "heyoka") else 1
        batch = run.get("batch", 1)
        whole[method] = least("first_map", "cpu_s", times, method=method, size=size, batch=batch)
    return {
        "whole_process": whole,
        "edit_s": least("map_after_an_edit", "wall_s", size=100 // shrink),
        "wide": {
            name: least("first_wide_map", "cpu_s", name=name, size=max(2, 32 // shrink))
            for name in wide.MODELS
        },
    }


def small_map_seconds() -> float:
    """A 100 x 100 map as a whole process, picture included."""
    axes = ["--axis", "k=0:12:100", "--axis", "A0=0.01:0.99:100"]
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        command = [sys.executable, "-m", "sweep", "run", "fear_food", *axes]
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = [*PLANES, discrete.JOB]
    parser.add_argument("--planes", nargs="+", choices=names, default=names)
    parser.add_argument("--shrink", type=int, default=1, help="divide every size, for a smoke run")
    parser.add_argument("--repeats", type=int, default=3, help="keep the quickest of so many runs")
    parser.add_argument("--no-scaling", action="store_true", help="skip workers and 10^7 points")
    parser.add_argument("--output", type=Path, default=HERE / "results")
    args = parser.parse_args()

    effort = (args.shrink, args.repeats)
    planes = {
        name: compare(name, *effort) if name in PLANES else compare_discrete(*effort)
        for name in args.planes
    }
    results: dict = {"planes": planes}
    if "fear_food" in args.planes:
        results["first_maps"] = first_maps(*effort, results["planes"]["fear_food"])
    if not args.no_scaling:
        results["scaling"] = scaling(*effort)
    results["software"] = f"Python {platform.python_version()}, " + ", ".join(
        f"{name} {version(name)}" for name in ("jax", "diffrax", "llvmlite", "heyoka", "numba")
    )
    args.output.mkdir(parents=True, exist_ok=True)
    (args.output / "results.json").write_text(json.dumps(results, indent=1))
    (args.output / "results.md").write_text(tables := report.tables(results))
    report.plot(results, args.output / "error-against-time.png")
    print(tables)


if __name__ == "__main__":
    main()
