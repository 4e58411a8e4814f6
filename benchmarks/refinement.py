"""Refined maps beside those with every point computed: their time, their errors and their memory.

Each run has a process of its own, so that its peak memory is its own.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import discrete
import numpy as np
from planes import CYCLE, PLANES

HERE = Path(__file__).parent
SIZES = {name: plane.size for name, plane in PLANES.items()} | {discrete.JOB: discrete.SIZE}
LARGE, HUGE = 4000, 10_000
TOLERANCE = 1e-3
_QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
_BYTES = 1 if sys.platform == "darwin" else 1024


def job_of(name: str, size: int) -> tuple:
    if name == discrete.JOB:
        return name, discrete.axes(size)
    return PLANES[name].job, PLANES[name].axes(size)


def timed(name: str, size: int, refine: bool, store: str) -> dict:
    """Importing and compiling are not timed. The writing of the cube is."""
    import sweep

    how = {"refine": refine, "store": store, "overwrite": True, "progress": False}
    sweep.run(*job_of(name, min(size, 128)), **how)
    shutil.rmtree(store)
    wall, cpu = time.perf_counter(), time.process_time()
    sweep.run(*job_of(name, size), **how)
    return {
        "cpu_s": time.process_time() - cpu,
        "wall_s": time.perf_counter() - wall,
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _BYTES / 1e6,
    }


def quickest(repeats: int, *arguments: object) -> dict:
    print("refinement", *arguments[:3], file=sys.stderr, flush=True)
    command = [sys.executable, __file__, "--time", json.dumps(arguments)]
    runs = [json.loads(subprocess.check_output(command).splitlines()[-1]) for _ in range(repeats)]
    return min(runs, key=lambda run: run["cpu_s"])


def errors(refined: str, full: str) -> dict:
    """Counts of points, among those that the full map decides."""
    import sweep

    cube, truth = sweep.open(refined), sweep.open(full).drop_vars("steps")
    decided = ~truth.sweep.mask("undecided", "failed")
    scatters = (truth.attractor == CYCLE) & ("discrete" not in truth.attrs)

    def anywhere(flags):
        return flags.any([dim for dim in flags.dims if dim not in decided.dims]) & decided

    wrong = off = decided & False
    for name, values in truth.items():
        if values.dtype.kind != "f":
            wrong = wrong | anywhere(cube[name] != values)
            continue
        far = abs(cube[name] - values) > TOLERANCE * abs(values)
        far = anywhere(far | (cube[name].isnull() != values.isnull()))
        off = off | (far & ~scatters if name == "exponent" else far)
    gap = abs(cube.exponent - truth.exponent).where(scatters)
    counts = {
        "computed": ~cube.inferred,
        "wrong": wrong,
        "off": off,
        "floquet_relative": gap > TOLERANCE * abs(truth.exponent),
        "floquet_absolute": gap > TOLERANCE,
    }
    return {name: int(flags.sum()) for name, flags in counts.items()}


def compare(name: str, size: int, repeats: int, folder: str) -> dict:
    stores = [f"{folder}/refined.zarr", f"{folder}/full.zarr"]
    refined, full = (quickest(repeats, name, size, on, stores[not on]) for on in (True, False))
    return {"plane": name, "size": size, "refined": refined, "full": full} | errors(*stores)


def command(size: int, store: str, *flags: str) -> list[str]:
    spans = PLANES["fear_food"].spans.items()
    axes = [f"--axis={name}={low}:{high}:{size}" for name, (low, high) in spans]
    return [sys.executable, "-m", "sweep", "run", "fear_food", *axes, "-o", store, *flags]


def peak_of_command(size: int, folder: str) -> float:
    """Without refinement, and with the picture."""
    arguments = command(size, f"{folder}/command.zarr", "--overwrite")
    with subprocess.Popen(arguments, **_QUIET) as process:
        _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_maxrss * _BYTES / 1e6


def is_one_cube(size: int, folder: str) -> bool:
    """An undisturbed run, one that is killed and resumed, and three parts."""
    import sweep

    whole, killed, parts = stores = [f"{folder}/{name}.zarr" for name in "abc"]
    small_tiles = command(size, killed, "--refine", f"--tile-size={size**2 // 30}")
    with subprocess.Popen(small_tiles, **_QUIET) as process:
        while process.poll() is None and len(list(Path(killed).glob("tiles/[0-9]*"))) < 3:
            time.sleep(0.005)
        process.kill()
    thirds = [command(size, parts, "--refine", f"--part={part}/3") for part in range(3)]
    for each in (command(size, whole, "--refine"), small_tiles, *thirds):
        subprocess.run(each, capture_output=True, check=True)
    first, *others = map(sweep.open, stores)
    return all(first.equals(other) for other in others)


def measure(planes: list[str], shrink: int, repeats: int, large: bool) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        rows = [compare(name, SIZES[name] // shrink, repeats, folder) for name in planes]
        results: dict = {"rows": rows}
        if large:
            size, huge = SIZES["fear_food"] // shrink, HUGE // shrink
            rows.append(compare("fear_food", LARGE // shrink, 1, folder))
            run = quickest(1, "fear_food", huge, True, f"{folder}/full.zarr")
            results["huge"] = run | {"points": huge**2}
            results["one_cube"] = is_one_cube(size, folder)
            sizes = [size, round(size * np.sqrt(10))]
            results["command"] = [(side**2, peak_of_command(side, folder)) for side in sizes]
    return results


def tables(results: dict) -> str:
    lines = [
        "| Plane | Computed | CPU s | Without | Ratio | Wall ratio | Wrong labels "
        "| Figures off by 1e-3 | Floquet exponents, relative | Absolute |",
        "|---|--:|--:|--:|--:|--:|--:|--:|--:|--:|",
    ]
    for row in results["rows"]:
        refined, full, points = row["refined"], row["full"], row["size"] ** 2
        lines.append(
            f"| {row['plane']}, {row['size']} x {row['size']} | {row['computed'] / points:.1%} "
            f"| {refined['cpu_s']:.1f} | {full['cpu_s']:.1f} "
            f"| {refined['cpu_s'] / full['cpu_s']:.3f} | {refined['wall_s'] / full['wall_s']:.2f} "
            f"| {row['wrong']:,} | {row['off'] / points:.4%} "
            f"| {row['floquet_relative'] / points:.2%} | {row['floquet_absolute'] / points:.4%} |"
        )
    if huge := results.get("huge"):
        (few, less), (many, more) = results["command"]
        lines += [
            "",
            f"Refined, {huge['points']:,} points of fear_food take {huge['cpu_s']:.0f} CPU s and "
            f"{huge['peak_mb']:.0f} MB.",
            "A killed and resumed run, and three parts, give "
            f"{'the same cube' if results['one_cube'] else 'ANOTHER CUBE'}.",
            f"With its picture and no refinement, `sweep run` peaks at {less:.0f} MB for {few:,} "
            f"points and {more:.0f} MB for {many:,}: {more / less:.2f} times as much.",
        ]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--planes", nargs="+", choices=SIZES, default=list(SIZES))
    parser.add_argument("--shrink", type=int, default=1, help="divide every size, for a smoke run")
    parser.add_argument("--repeats", type=int, default=3, help="keep the quickest of so many runs")
    parser.add_argument("--no-scaling", action="store_true", help="skip the large grids")
    parser.add_argument("--output", type=Path, default=HERE / "results")
    parser.add_argument("--time", type=json.loads, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.time:
        print(json.dumps(timed(*args.time)))
        return
    results = measure(args.planes, args.shrink, args.repeats, not args.no_scaling)
    args.output.mkdir(parents=True, exist_ok=True)
    (args.output / "refinement.json").write_text(json.dumps(results, indent=1))
    (args.output / "refinement.md").write_text(text := tables(results))
    print(text)


if __name__ == "__main__":
    main()
