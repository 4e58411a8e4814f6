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

import report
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


def compare(name: str, shrink: int) -> dict:
    plane, reference = PLANES[name], measure("labels", name=name)
    size = plane.size // shrink
    measure("ours", name=name, size=size)  # fills the cache of compiled kernels
    results = {"sweep": measure("ours", name=name, size=size)}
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
        )
    return results


def small_map_seconds() -> float:
    """A 100 x 100 map as a whole process, picture included, on its second run."""
    axes = ["--axis", "k=0:12:100", "--axis", "A0=0.01:0.99:100"]
    for _ in range(2):
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            command = [sys.executable, "-m", "sweep", "run", "fear_food", *axes]
            subprocess.run(command, cwd=folder, capture_output=True, check=True)
            seconds = time.perf_counter() - began
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--planes", nargs="+", choices=PLANES, default=list(PLANES))
    parser.add_argument("--shrink", type=int, default=1, help="divide every size, for a smoke run")
    parser.add_argument("--no-scaling", action="store_true", help="skip workers and 10^7 points")
    parser.add_argument("--output", type=Path, default=HERE / "results")
    args = parser.parse_args()

    results: dict = {"planes": {name: compare(name, args.shrink) for name in args.planes}}
    if not args.no_scaling:
        job = {"name": "fear_food", "size": PLANES["fear_food"].size // args.shrink}
        results["scaling"] = {
            "one_worker": measure("ours", **job, workers=1),
            "two_workers": measure("ours", **job, workers=2),
            "ten_layers": measure("ours", **job, workers=2, layers=10),
            "small_map_s": small_map_seconds(),
        }
    results["software"] = f"Python {platform.python_version()}, " + ", ".join(
        f"{name} {version(name)}" for name in ("jax", "diffrax", "heyoka", "numba")
    )
    args.output.mkdir(parents=True, exist_ok=True)
    (args.output / "results.json").write_text(json.dumps(results, indent=1))
    (args.output / "results.md").write_text(tables := report.tables(results))
    report.plot(results, args.output / "error-against-time.png")
    print(tables)


if __name__ == "__main__":
    main()
