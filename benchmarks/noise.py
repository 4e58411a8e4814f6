"""The CPU time of one sample path, beside numba and diffrax, at an equal error in the risk.

The problem is fear_holling_two of tests/data/noise.json: four points, with a risk for each of two
species, whose true values are from the backward equation. Sweep chooses its own step, and its time
is that of a whole warm `sweep.run`. A peer's step is halved until no risk is off by more than
0.003 plus two standard errors, which gives it the benefit of the doubt. Only its last run is timed.
"""

import argparse
import json
import time
from functools import cache, partial
from pathlib import Path

import numpy as np

import sweep

HERE = Path(__file__).parent
CASES = json.loads((HERE.parent / "tests/data/noise.json").read_text())["cases"]
(CASE,) = (case for case in CASES if case["id"] == "fear_holling_two")
TRUTH = np.array([list(point["risk"].values()) for point in CASE["check"]["pde"]])
FEARS, UNTIL = np.array(CASE["axes"]["k"], float), float(CASE["until"])
R, _, D, A, P, Q, C, M, S1, S2 = map(float, CASE["model"]["params"].values())
X0, Y0 = CASE["model"]["initial"].values()
LEAST_X, LEAST_Y = CASE["below"].values()
PATHS, BIAS, DOUBT, FEWEST_STEPS = 40_000, 0.003, 2, 32
_BATCH, _SCREENING = 1000, 8


def growth(k, x, y):
    eaten = P / (1 + Q * x)
    return R / (1 + k * y) - D - A * x - eaten * y, C * eaten * x - M


@cache
def numba_loops():
    import numba

    compiled = partial(numba.njit, fastmath=True, error_model="numpy")
    rates = compiled(inline="always")(growth)

    @compiled
    def plain(k, steps, paths, random):
        h, lost = UNTIL / steps, np.zeros(2)
        root = np.sqrt(h)
        for _ in range(paths):
            x, y = low_x, low_y = X0, Y0
            for _ in range(steps):
                f, g = rates(k, x, y)
                x += x * (f * h + S1 * root * random.standard_normal())
                y += y * (g * h + S2 * root * random.standard_normal())
                low_x, low_y = min(low_x, x), min(low_y, y)
            lost[0] += low_x <= LEAST_X
            lost[1] += low_y <= LEAST_Y
        return lost / paths

    @compiled(inline="always")
    def missed(before, after, variance):
        exponent = 2 * max(before, 0.0) * max(after, 0.0) / variance
        return 1.0 if exponent > 20 else 1 - np.exp(-exponent)

    @compiled
    def bridged(k, steps, paths, random):
        h, spared = UNTIL / steps, np.zeros(2)
        root = np.sqrt(h)
        for _ in range(paths):
            u, v, spared_x, spared_y = np.log(X0 / LEAST_X), np.log(Y0 / LEAST_Y), 1.0, 1.0
            for _ in range(steps):
                f, g = rates(k, LEAST_X * np.exp(u), LEAST_Y * np.exp(v))
                next_u = u + (f - S1**2 / 2) * h + S1 * root * random.standard_normal()
                next_v = v + (g - S2**2 / 2) * h + S2 * root * random.standard_normal()
                spared_x *= missed(u, next_u, S1**2 * h)
                spared_y *= missed(v, next_v, S2**2 * h)
                u, v = next_u, next_v
            spared[0] += spared_x
            spared[1] += spared_y
        return 1 - spared / paths

    return {"plain": plain, "bridged": bridged}


def with_numba(loop, steps, paths):
    random = np.random.default_rng(0)
    return np.array([numba_loops()[loop](k, steps, paths, random) for k in FEARS])


@cache
def diffrax_batch(solver, steps):
    """In logarithms, with diffrax's cheapest noise. Two more states keep the bridges' chances."""
    import diffrax
    import jax
    import jax.numpy as jnp

    sigma, level = np.array([S1, S2]), np.log([LEAST_X, LEAST_Y])

    class Bridged(getattr(diffrax, solver)):
        def step(self, terms, t0, t1, y0, *rest):
            y1, *others = super().step(terms, t0, t1, y0, *rest)
            before, after = (jnp.maximum(y[:2] - level, 0) for y in (y0, y1))
            missed = 1 - jnp.exp(-2 * before * after / (sigma**2 * (t1 - t0)))
            return jnp.concatenate([y1[:2], y0[2:] * missed]), *others

    def drift(t, y, k):
        return jnp.pad(jnp.stack(growth(k, *jnp.exp(y[:2]))) - sigma**2 / 2, (0, 2))

    def one(k, key):
        wiener = diffrax.UnsafeBrownianPath((2,), key)
        noise = diffrax.ControlTerm(lambda t, y, k: jnp.eye(4, 2) * sigma, wiener)
        terms = diffrax.MultiTerm(diffrax.ODETerm(drift), noise)
        start = jnp.array([np.log(X0), np.log(Y0), 1, 1])
        how = {"adjoint": diffrax.ForwardMode(), "max_steps": steps + 1, "throw": False}
        solution = diffrax.diffeqsolve(terms, Bridged(), 0.0, UNTIL, UNTIL / steps, start, k, **how)
        return 1 - solution.ys[0, 2:]

    return jax.jit(jax.vmap(one, (None, 0)))


def with_diffrax(solver, steps, paths):
    import jax

    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), (len(FEARS), -(-paths // _BATCH), _BATCH))
        batch = diffrax_batch(solver, steps)
        risks = [[batch(k, each) for each in row] for k, row in zip(FEARS, keys, strict=True)]
        return np.mean(np.array(risks), axis=(1, 2))


def with_sweep(paths):
    ensemble = {"paths": paths, "until": UNTIL, "below": CASE["below"]}
    return sweep.run(CASE["model"], CASE["axes"], ensemble=ensemble, workers=1, progress=False)


def timed(function, *args):
    began = time.process_time()
    return function(*args), time.process_time() - began


def is_right(risks, paths, doubt):
    return (np.abs(risks - TRUTH) <= BIAS + doubt * np.sqrt(TRUTH * (1 - TRUTH) / paths)).all()


def row(name, risks, seconds, steps, paths):
    return {
        "method": name,
        "steps": int(steps),
        "error": float(np.abs(risks - TRUTH).max()),
        "microseconds": 1e6 * seconds / paths / len(FEARS),
    }


def peer(name, method, paths):
    """A step that is plainly wrong with few paths is not tried with them all."""
    steps, few = FEWEST_STEPS, paths // _SCREENING
    while True:
        if is_right(method(steps, few), few, 2 * DOUBT):  # this also compiles
            risks, seconds = timed(method, steps, paths)
            if is_right(risks, paths, DOUBT):
                return row(name, risks, seconds, steps, paths)
        steps *= 2


def measure(paths, repeats):
    with_sweep(paths)
    cube, seconds = min((timed(with_sweep, paths) for _ in range(repeats)), key=lambda run: run[1])
    peers = {
        "numba, Euler-Maruyama": partial(with_numba, "plain"),
        "numba, Euler-Maruyama in logarithms with a bridge": partial(with_numba, "bridged"),
        "diffrax, Euler in logarithms with a bridge": partial(with_diffrax, "Euler"),
        "diffrax, Heun in logarithms with a bridge": partial(with_diffrax, "Heun"),
    }
    ours = row("sweep", cube.risk.values, seconds, (UNTIL / cube.path_step).mean(), paths)
    return [ours, *(peer(name, method, paths) for name, method in peers.items())]


def table(rows):
    lines = ["| Method | Steps | Largest error | CPU time of a path | Times ours |"]
    lines += ["|---|--:|--:|--:|--:|"]
    lines += [
        f"| {each['method']} | {each['steps']:,} | {each['error']:.4f} | "
        f"{each['microseconds']:.1f} us | {each['microseconds'] / rows[0]['microseconds']:.1f} |"
        for each in rows
    ]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shrink", type=int, default=1, help="divide the paths, for a smoke run")
    parser.add_argument("--repeats", type=int, default=3, help="keep the quickest of so many runs")
    parser.add_argument("--output", type=Path, default=HERE / "results")
    args = parser.parse_known_args()[0]  # `make bench` gives every benchmark the same flags
    rows = measure(PATHS // args.shrink, args.repeats)
    args.output.mkdir(parents=True, exist_ok=True)
    (args.output / "noise.json").write_text(json.dumps(rows, indent=1))
    (args.output / "noise.md").write_text(text := table(rows))
    print(text)


if __name__ == "__main__":
    main()
