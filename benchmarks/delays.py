"""Time a map of a delay equation beside jitcdde and a plain compiled RK4, in CPU time.

Both peers integrate to t = 2000, are compiled beforehand, and label nothing.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np

UNTIL, STEP, SPAN = 2000.0, 0.1, 12.0
START = (2.0, 0.5)


def field(x, y, old_x, old_y, k, survival):
    """That of the bundled model gestation_fear."""
    prey = 2 * x / (1 + k * y) - 0.2 * x - 0.3 * x * x - x * y / (1 + 0.3 * x)
    return prey, 0.7 * survival * old_x * old_y / (1 + 0.3 * old_x) - 0.39 * y


def ours(size: int) -> dict:
    """The first map compiles whatever the cache lacks, and the second does not."""
    import sweep
    from sweep._codes import Regime

    axes, seconds = dict.fromkeys(("k", "tau"), np.linspace(0, SPAN, size)), []
    for _ in range(2):
        began = time.process_time()
        cube = sweep.run("gestation_fear", axes, workers=1, progress=False)
        seconds.append(time.process_time() - began)
    return {
        "ms": 1e3 * seconds[1] / size**2,
        "compile_s": seconds[0] - seconds[1],
        "undecided": float((cube.regime >= Regime.UNDECIDED).mean()),
        "steps": float(cube.steps.mean()),
    }


def sample(size: int, shortest: float) -> np.ndarray:
    """Rows of k and tau from the grid: each delay but the shortest, with a random fear."""
    axis = np.linspace(0, SPAN, size)
    return np.column_stack([np.random.default_rng(0).permutation(axis), axis])[axis > shortest]


def with_jitcdde(size: int) -> float:
    import symengine
    from jitcdde import jitcdde, t, y

    k, tau = symengine.symbols("k tau")
    equations = field(y(0), y(1), y(0, t - tau), y(1, t - tau), k, symengine.exp(-0.15 * tau))
    solver = jitcdde(list(equations), control_pars=[k, tau], max_delay=SPAN, verbose=False)
    with tempfile.TemporaryDirectory() as empty, chdir(empty):  # setuptools reads the folder
        solver.compile_C(simplify=False)
    began = time.process_time()
    for point in (points := sample(size, 0)):
        solver.purge_past()
        solver.constant_past(START)
        solver.set_parameters(*point)
        solver.set_integration_parameters(rtol=1e-8)
        solver.adjust_diff()
        solver.integrate(UNTIL)
    return 1e3 * (time.process_time() - began) / len(points)


def with_rk4(size: int) -> float:
    import numba

    f = numba.njit(fastmath=True)(field)

    @numba.njit(fastmath=True, error_model="numpy")
    def integrate(k, tau):
        steps, survival = int(UNTIL / STEP), np.exp(-0.15 * tau)
        past = np.empty((steps + 1, 4))

        def lagged(time):
            """By the cubic through a step's ends and their slopes."""
            if time <= tau:
                return START
            place = (time - tau) / STEP - 1e-9
            i = int(place)
            s, a, b = place - i, past[i], past[i + 1]
            mix, lean = s * s * (3 - 2 * s), STEP * s * (1 - s)
            return (
                a[0] + mix * (b[0] - a[0]) + lean * ((1 - s) * a[2] - s * b[2]),
                a[1] + mix * (b[1] - a[1]) + lean * ((1 - s) * a[3] - s * b[3]),
            )

        (x, y), last = START, START
        for i in range(steps):
            a = f(x, y, last[0], last[1], k, survival)
            past[i, 0], past[i, 1], past[i, 2], past[i, 3] = x, y, a[0], a[1]
            middle, last = lagged((i + 0.5) * STEP), lagged((i + 1) * STEP)
            b = f(x + STEP / 2 * a[0], y + STEP / 2 * a[1], middle[0], middle[1], k, survival)
            c = f(x + STEP / 2 * b[0], y + STEP / 2 * b[1], middle[0], middle[1], k, survival)
            d = f(x + STEP * c[0], y + STEP * c[1], last[0], last[1], k, survival)
            x += STEP / 6 * (a[0] + 2 * (b[0] + c[0]) + d[0])
            y += STEP / 6 * (a[1] + 2 * (b[1] + c[1]) + d[1])
        return x, y

    assert np.allclose(integrate(1.0, 7.0), (3.047913, 0.4704555), 1e-5)  # a known sink
    began = time.process_time()
    for k, tau in (points := sample(size, STEP)):
        integrate(k, tau)
    return 1e3 * (time.process_time() - began) / len(points)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shrink", type=int, default=1, help="divide every size, for a smoke run")
    parser.add_argument("--ours", type=int, help=argparse.SUPPRESS)
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results")
    args = parser.parse_known_args()[0]
    if args.ours:
        return print(json.dumps(ours(args.ours)))
    size = max(4, 200 // args.shrink)
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, __file__, "--ours", str(size)]
        printed = subprocess.check_output(command, env=os.environ | {"SWEEP_CACHE_DIR": empty})
    found = json.loads(printed.splitlines()[-1])
    with warnings.catch_warnings(action="ignore"):
        found |= {"jitcdde_ms": with_jitcdde(size), "rk4_ms": with_rk4(size)}
    rows = [("sweep", "ms"), ("RK4 at step 0.1", "rk4_ms"), ("jitcdde", "jitcdde_ms")]
    lines = ["| Method | CPU ms a point | Times sweep's |", "|---|--:|--:|"]
    lines += [f"| {name} | {found[k]:.3g} | {found[k] / found['ms']:.3g} |" for name, k in rows]
    lines += ["", f"{size} x {size} points, of which {found['undecided']:.3%} are undecided."]
    lines += [f"With nothing cached, a first map compiles for {found['compile_s']:.1f} CPU s."]
    args.output.mkdir(parents=True, exist_ok=True)
    (args.output / "delays.json").write_text(json.dumps(found, indent=1))
    (args.output / "delays.md").write_text(table := "\n".join(lines) + "\n")
    print(table)


if __name__ == "__main__":
    main()
