"""Waits that users meet beside a large map: many species, a loop of trajectories, a paced heart
cell, and a map's curves.

Each has a process of its own. A community starts with nothing cached, and its compiling is timed.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
_BYTES = 1 if sys.platform == "darwin" else 1024
_CALLS = 200
_PREDATION = {
    "equations": {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "0.6*x*y/(1 + x) - m*y"},
    "params": {"K": 3.5, "m": 0.3},
    "initial": {"x": 1.5, "y": 1.0},
}
_HEART_CELL = {
    "equations": {
        "V": "where(mod(t, 1000) < 1, 60, 0) - INa - Isi - IK - IK1 - IKp - 0.03921*(V + 59.87)",
        **{x: f"a{x}*(1 - {x}) - b{x}*{x}" for x in "mhjdfX"},
        "Ca": "-1e-4*Isi + 0.07*(1e-4 - Ca)",
    },
    "definitions": {
        "INa": "23*m^3*h*j*(V - 54.4)",
        "Isi": "0.09*d*f*(V - 7.7 + 13.0287*log(Ca))",
        "IK": "0.282*X*where(V > -100, 2.837*(exp(0.04*(V + 77)) - 1)/exp(0.04*(V + 35)), V + 77)",
        "IK1": "0.6047*aK/(aK + bK)*U",
        "IKp": "0.0183*U/(1 + exp((7.488 - V)/5.98))",
        "U": "V + 87.26",
        "aK": "1.02/(1 + exp(0.2385*(U - 59.215)))",
        "bK": "(0.49124*exp(0.08032*(U + 5.476)) + exp(0.06175*(U - 594.31)))"
        "/(1 + exp(-0.5143*(U + 4.753)))",
        "am": "0.32*(V + 47.13)/(1 - exp(-0.1*(V + 47.13)))",
        "bm": "0.08*exp(-V/11)",
        "ah": "where(V < -40, 0.135*exp(-(80 + V)/6.8), 0)",
        "bh": "where(V < -40, 3.56*exp(0.079*V) + 3.1e5*exp(0.35*V),"
        " 1/(0.13*(1 + exp(-(V + 10.66)/11.1))))",
        "aj": "where(V < -40, (-1.2714e5*exp(0.2444*V) - 3.474e-5*exp(-0.04391*V))*(V + 37.78)"
        "/(1 + exp(0.311*(V + 79.23))), 0)",
        "bj": "where(V < -40, 0.1212*exp(-0.01052*V)/(1 + exp(-0.1378*(V + 40.14))),"
        " 0.3*exp(-2.535e-7*V)/(1 + exp(-0.1*(V + 32))))",
        "ad": "0.095*exp(-0.01*(V - 5))/(1 + exp(-0.072*(V - 5)))",
        "bd": "0.07*exp(-0.017*(V + 44))/(1 + exp(0.05*(V + 44)))",
        "af": "0.012*exp(-0.008*(V + 28))/(1 + exp(0.15*(V + 28)))",
        "bf": "0.0065*exp(-0.02*(V + 30))/(1 + exp(-0.2*(V + 30)))",
        "aX": "0.0005*exp(0.083*(V + 50))/(1 + exp(0.057*(V + 50)))",
        "bX": "0.0013*exp(-0.06*(V + 20))/(1 + exp(-0.04*(V + 20)))",
    },
    "initial": {
        "V": -84,
        "m": 0.0017,
        "h": 0.98,
        "j": 0.99,
        "d": 0.003,
        "f": 1,
        "X": 0.006,
        "Ca": 2e-4,
    },
}
"""After Luo and Rudy (1991), with a stimulus of 1 ms in every second."""


def cpu_seconds(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def community(species: int) -> dict:
    """Four points of a Lotka-Volterra model whose matrix is a parameter."""
    import sweep

    matrix = np.eye(species) + np.random.default_rng(0).uniform(0, 1 / species, (species, species))
    declared = sweep.model(states={"N": np.full(species, 0.5)}, params={"r": 1.0, "A": matrix})
    model = declared(lambda t, u, p: u * (p.r - p.A @ u))
    return {
        "cpu_s": cpu_seconds(lambda: sweep.run(model, {"r": [1, 1.5, 2, 3]}, progress=False)),
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _BYTES / 1e6,
    }


def loop(calls: int) -> dict:
    """The median CPU ms of a call with 1001 times, for sweep and for odeint, each as it comes."""
    from scipy.integrate import odeint

    import sweep

    def predation(u, t, K=3.5, m=0.3):
        x, y = u
        return [x * (1 - x / K) - x * y / (1 + x), 0.6 * x * y / (1 + x) - m * y]

    def refuge(u, t, k):
        H, P = u
        return [3 * (H / 2 + H / 2 / (1 + k * P)) - H - H**2 - H / 2 * P, P * (1 - 2 * P / H)]

    function = sweep.model(states=_PREDATION["initial"])(predation)
    forms = {
        "Python function": (function, "K", predation, [1.5, 1.0]),
        "Loaded text": (sweep.load_model(_PREDATION), "K", predation, [1.5, 1.0]),
        "Dictionary": (_PREDATION, "K", predation, [1.5, 1.0]),
        "Bundled name": ("refuge_fear", "k", refuge, [1.2, 0.5]),
    }
    t, found = np.linspace(0, 100, 1001), {}
    for form, (model, name, field, start) in forms.items():
        pairs = [
            (
                cpu_seconds(partial(sweep.simulate, model, t, params={name: value})),
                cpu_seconds(partial(odeint, field, start, t, args=(value,))),
            )
            for value in np.linspace(3, 4, calls).tolist()
        ]
        found[form] = dict(zip(("sweep_ms", "odeint_ms"), 1e3 * np.median(pairs, 0), strict=True))
    return found


def heart_cell() -> dict:
    import sweep

    cube = sweep.run(_HEART_CELL, progress=False)
    return {"steps": int(cube.steps), "period": float(cube.period)}


def curves(size: int) -> dict:
    """The map itself is not timed."""
    from planes import PLANES

    import sweep

    cube = sweep.run("fear_food", PLANES["fear_food"].axes(size), progress=False)
    return {"cpu_s": cpu_seconds(lambda: cube.sweep.plot(curves=True))}


def apart(name: str, *arguments: int, cold: bool = False) -> dict:
    print("waits", name, *arguments, file=sys.stderr, flush=True)
    command = [sys.executable, __file__, "--time", json.dumps([name, *arguments])]
    with tempfile.TemporaryDirectory() as empty:
        env = os.environ | {"MPLBACKEND": "agg"} | ({"SWEEP_CACHE_DIR": empty} if cold else {})
        return json.loads(subprocess.check_output(command, env=env).splitlines()[-1])


def measure(shrink: int, repeats: int) -> dict:
    def quickest(*arguments: object, cold: bool = False) -> dict:
        runs = [apart(*arguments, cold=cold) for _ in range(repeats)]
        return min(runs, key=lambda run: run["cpu_s"])

    half = max(2, 50 // shrink)
    return {
        "community": {n: quickest("community", n, cold=True) for n in (half, 2 * half)},
        "loop": apart("loop", max(5, _CALLS // shrink)),
        "heart_cell": apart("heart_cell"),
        "curves": quickest("curves", max(20, 200 // shrink)),
    }


def table(results: dict) -> str:
    least = min(run["cpu_s"] for run in results["community"].values())
    rows = [
        f"| {n} species, four points, nothing cached | {run['cpu_s']:.1f} CPU s, "
        f"{run['peak_mb']:.0f} MB | {run['cpu_s'] / least:.1f} |"
        for n, run in results["community"].items()
    ]
    rows += [
        f"| A warm `simulate`: {form} | {run['sweep_ms']:.2f} CPU ms, and `odeint` "
        f"{run['odeint_ms']:.2f} | {run['sweep_ms'] / run['odeint_ms']:.1f} |"
        for form, run in results["loop"].items()
    ]
    rows += [
        f"| A paced heart cell, one point | {results['heart_cell']['steps']:,} steps | |",
        f"| `plot(curves=True)` on fear_food | {results['curves']['cpu_s']:.1f} CPU s | |",
    ]
    return "\n".join(["| Wait | Cost | Ratio |", "|---|--:|--:|", *rows, ""])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shrink", type=int, default=1, help="divide every size, for a smoke run")
    parser.add_argument("--repeats", type=int, default=3, help="keep the quickest of so many runs")
    parser.add_argument("--output", type=Path, default=HERE / "results")
    parser.add_argument("--time", type=json.loads, help=argparse.SUPPRESS)
    args, _ = parser.parse_known_args()  # `make bench` gives every script the same flags
    if args.time:
        name, *arguments = args.time
        timed = {wait.__name__: wait for wait in (community, loop, heart_cell, curves)}[name]
        print(json.dumps(timed(*arguments)))
        return
    results = measure(args.shrink, args.repeats)
    args.output.mkdir(parents=True, exist_ok=True)
    (args.output / "waits.json").write_text(json.dumps(results, indent=1))
    (args.output / "waits.md").write_text(text := table(results))
    print(text)


if __name__ == "__main__":
    main()
