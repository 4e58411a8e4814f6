"""The pest-control plane: sweep beside heyoka with events, and a numba loop that locates its own.

A label is a cycle's order, 0 for a sink, or -1 for motion with no period. The peers follow a start
for a fixed time and compare the enemy's density at the last sprayings, with the best tolerance in
hindsight. The numba loop stops early once an orbit has closed. Times are CPU times on one thread.
"""

import argparse
import json
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from peers import ATOL, HEYOKA_TOLERANCE, RTOL

SPANS = {"K": (1.5, 30.0), "k": (0.0, 1.0)}
SIZE, MARKED_SIZE = 500, 60
HORIZONS, REFERENCE_HORIZON = (500, 2000, 8000), 100_000
LONGEST_ORDER, APERIODIC, UNSURE = 32, -1, -2
KEPT = 2 * LONGEST_ORDER
"""The sprayings that a peer remembers."""
_W, _C, _D, _H, _P, _Q, _START = 0.5, 0.2, 0.16, 1.5, 0.3, 0.3, 0.5


def axes(size: int) -> dict[str, np.ndarray]:
    return {name: np.linspace(*span, size) for name, span in SPANS.items()}


def points(size: int) -> np.ndarray:
    return np.stack(np.meshgrid(*axes(size).values(), indexing="ij"), -1).reshape(-1, 2)


def field(x, y, K, k):
    eaten = x * y / (1 + _W * x)
    return x * (1 - x / K) / (1 + k * y) - eaten, _C * eaten - _D * y


@cache
def numba_loop() -> Callable:
    """(points, horizon, rtol) to y after the last sprayings, latest first. NaN once they cease."""
    import numba

    jit = numba.njit(fastmath={"contract", "arcp", "reassoc"}, error_model="numpy")
    f = jit(field)

    # fmt: off
    @jit
    def dormand_prince(x, y, a1, b1, h, K, k):
        a2, b2 = f(x + h * a1 / 5, y + h * b1 / 5, K, k)
        a3, b3 = f(x + h * (3 * a1 + 9 * a2) / 40, y + h * (3 * b1 + 9 * b2) / 40, K, k)
        a4, b4 = f(
            x + h * (44 / 45 * a1 - 56 / 15 * a2 + 32 / 9 * a3),
            y + h * (44 / 45 * b1 - 56 / 15 * b2 + 32 / 9 * b3), K, k)
        a5, b5 = f(
            x + h * (19372 / 6561 * a1 - 25360 / 2187 * a2 + 64448 / 6561 * a3 - 212 / 729 * a4),
            y + h * (19372 / 6561 * b1 - 25360 / 2187 * b2 + 64448 / 6561 * b3 - 212 / 729 * b4),
            K, k)
        a6, b6 = f(
            x + h * (9017 / 3168 * a1 - 355 / 33 * a2 + 46732 / 5247 * a3 + 49 / 176 * a4
                     - 5103 / 18656 * a5),
            y + h * (9017 / 3168 * b1 - 355 / 33 * b2 + 46732 / 5247 * b3 + 49 / 176 * b4
                     - 5103 / 18656 * b5), K, k)
        x += h * (35 / 384 * a1 + 500 / 1113 * a3 + 125 / 192 * a4 - 2187 / 6784 * a5
                  + 11 / 84 * a6)
        y += h * (35 / 384 * b1 + 500 / 1113 * b3 + 125 / 192 * b4 - 2187 / 6784 * b5
                  + 11 / 84 * b6)
        a7, b7 = f(x, y, K, k)
        ex = h * (71 / 57600 * a1 - 71 / 16695 * a3 + 71 / 1920 * a4 - 17253 / 339200 * a5
                  + 22 / 525 * a6 - a7 / 40)
        ey = h * (71 / 57600 * b1 - 71 / 16695 * b3 + 71 / 1920 * b4 - 17253 / 339200 * b5
                  + 22 / 525 * b6 - b7 / 40)
        return x, y, a7, b7, ex, ey
    # fmt: on

    @jit
    def crossing(g0, g1, k0, k1):
        """The first zero of the step's cubic, or 2. A graze between the ends counts."""
        square, cube = 3 * (g1 - g0) - 2 * k0 - k1, k0 + k1 - 2 * (g1 - g0)
        low, high = 0.0, 1.0
        if k0 > 0 > k1:
            high = k0 / (np.sqrt(abs(square**2 - 3 * cube * k0)) - square)
        if g0 + high * (k0 + high * (square + high * cube)) < 0:
            return 2.0
        for _ in range(20):
            s = (low + high) / 2
            if g0 + s * (k0 + s * (square + s * cube)) < 0:
                low = s
            else:
                high = s
        return high

    @jit
    def integrate(points, horizon, rtol):
        tails = np.full((len(points), KEPT), np.nan)
        seen = np.empty(KEPT)
        for i in range(len(points)):
            K, k = points[i, 0], points[i, 1]
            x = y = _START
            t = last = 0.0
            count = order = 0
            h = 0.1
            a, b = f(x, y, K, k)
            while t < horizon and not order:
                x1, y1, a1, b1, ex, ey = dormand_prince(x, y, a, b, h, K, k)
                ex, ey = ex / (rtol * (ATOL / RTOL + x1)), ey / (rtol * (ATOL / RTOL + y1))
                error = (ex * ex + ey * ey) / 2
                if error <= 1:
                    share = crossing(x - _H, x1 - _H, h * a, h * a1)
                    if share <= 1:
                        x1, y1, a1, b1, ex, ey = dormand_prince(x, y, a, b, share * h, K, k)
                        y1 += _Q + (b1 * (_H - x1) / a1 if abs(_H - x1) < a1 * h / 100 else 0.0)
                        x1, t = (1 - _P) * _H, t - (1 - share) * h
                        a1, b1 = f(x1, y1, K, k)
                        for n in range(1, min(count, LONGEST_ORDER) + 1):
                            if abs(y1 - seen[(count - n) % KEPT]) < 1e-2 * rtol:
                                order = n
                                break
                        seen[count % KEPT], count, last = y1, count + 1, t
                    x, y, a, b, t = x1, y1, a1, b1, t + h
                h *= min(5.0, max(0.2, 0.9 * (error + 1e-30) ** -0.1))
            if order or last > horizon / 2:
                for n in range(KEPT if order else min(count, KEPT)):
                    tails[i, n] = seen[(count - 1 - (n % order if order else n)) % KEPT]
        return tails

    return integrate


@cache
def heyoka_loop() -> Callable:
    import heyoka as hy

    (x, y), seen = hy.make_vars("x", "y"), []

    def spray(stepper, _) -> bool:
        state = stepper.state
        state[0] *= 1 - _P
        state[1] += _Q
        seen.append((stepper.time, state[1]))
        return True

    threshold = hy.t_event(x - _H, callback=spray, direction=hy.event_direction.positive)
    system = list(zip((x, y), field(x, y, hy.par[0], hy.par[1]), strict=True))
    stepper = hy.taylor_adaptive(
        system, [_START] * 2, tol=HEYOKA_TOLERANCE, t_events=[threshold], fast_math=True
    )

    def integrate(points: np.ndarray, horizon: float, _: float) -> np.ndarray:
        tails = np.full((len(points), KEPT), np.nan)
        for tail, point in zip(tails, points, strict=True):
            seen.clear()
            stepper.time, stepper.state[:], stepper.pars[:] = 0.0, _START, point
            stepper.reset_cooldowns()
            stepper.propagate_until(float(horizon))
            if seen and seen[-1][0] > horizon / 2:
                tail[: len(seen)] = [level for _, level in seen[: -KEPT - 1 : -1]]
        return tails

    return integrate


def orders(tails: np.ndarray, tolerance: float) -> np.ndarray:
    closes = [abs(tails[:, n] - tails[:, 0]) < tolerance for n in range(1, LONGEST_ORDER + 1)]
    order = np.where(np.any(closes, axis=0), np.argmax(closes, axis=0) + 1, APERIODIC)
    return np.where(np.isnan(tails[:, 0]), 0, order)


def reference_labels(size: int) -> np.ndarray:
    """Those on which two long, tight runs agree, whatever the tolerance for closing."""
    runs = [numba_loop()(points(size), REFERENCE_HORIZON / share, 1e-10) for share in (1, 2)]
    labels = [orders(run, tolerance) for run in runs for tolerance in (1e-5, 1e-7)]
    return np.where(np.ptp(labels, axis=0) == 0, labels[0], UNSURE)


def cpu_time(work: Callable[[], object], repeats: int) -> float:
    def once() -> float:
        began = time.process_time()
        work()
        return time.process_time() - began

    return min(once() for _ in range(repeats))


def ours(size: int, marked: int, reference: np.ndarray, repeats: int) -> dict:
    import sweep

    def run(size: int):
        return sweep.run("pest_control", axes(size), workers=1, progress=False)

    cube, sure = run(marked), reference != UNSURE
    found = np.where(cube.resets > LONGEST_ORDER, APERIODIC, cube.resets).ravel()
    undecided = cube.sweep.mask("undecided", "failed").values.ravel()
    run(size // 2)  # compiles the kernels that only a few points need
    return {
        "method": "sweep",
        "us": 1e6 * cpu_time(lambda: run(size), repeats) / size**2,
        "wrong": float(np.mean(((found != reference) | undecided)[sure])),
    }


def peer(name: str, horizon: int, marked: int, reference: np.ndarray, repeats: int) -> dict:
    loop, sure = {"numba": numba_loop, "heyoka": heyoka_loop}[name](), reference != UNSURE
    tails = loop(where := points(marked), horizon, RTOL)
    wrong = [np.mean((orders(tails, 10.0**-n) != reference)[sure]) for n in np.arange(2, 8, 0.5)]
    return {
        "method": f"{name}, to t = {horizon}",
        "us": 1e6 * cpu_time(lambda: loop(where, horizon, RTOL), repeats) / len(where),
        "wrong": float(min(wrong)),
    }


def table(rows: list[dict]) -> str:
    lines = ["| Method | CPU µs a point | Times sweep's | Wrong labels |", "|---|--:|--:|--:|"]
    lines += [
        f"| {row['method']} | {row['us']:.1f} | {row['us'] / rows[0]['us']:.1f} "
        f"| {row['wrong']:.2%} |"
        for row in rows
    ]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shrink", type=int, default=1, help="divide every size, for a smoke run")
    parser.add_argument("--repeats", type=int, default=3, help="keep the quickest of so many runs")
    parser.add_argument("--output", type=Path, default=Path(__file__).parent / "results")
    args, _ = parser.parse_known_args()  # `make bench` gives every script the same flags
    size, marked = max(SIZE // args.shrink, 4), max(MARKED_SIZE // args.shrink, 4)
    given = marked, reference_labels(marked), args.repeats
    rows = [ours(size, *given)]
    rows += [peer(name, horizon, *given) for name in ("numba", "heyoka") for horizon in HORIZONS]
    args.output.mkdir(parents=True, exist_ok=True)
    (args.output / "resets.json").write_text(json.dumps(rows, indent=1))
    (args.output / "resets.md").write_text(text := table(rows))
    print(text)


if __name__ == "__main__":
    main()
