"""The usual way to a regime map, three times: integrate to a fixed time and look at the tail.

Each peer is a function from (plane, batch size) to a function of (points, horizon). That returns
each state's least and greatest value over the tail, and a Lyapunov exponent on a chaotic plane.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from planes import Plane

TAIL_SHARE, TAIL_SAMPLES = 0.1, 64
RTOL, ATOL = 1e-6, 1e-9
HEYOKA_TOLERANCE = 1e-7
NUDGE = 1e-7
PULLS = 8
"""Times that a twin trajectory is pulled back, for each 2000 units of time."""


class Tails(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    exponent: np.ndarray


Integrate = Callable[[np.ndarray, float], Tails]


def _tail_times(horizon: float) -> np.ndarray:
    return np.linspace((1 - TAIL_SHARE) * horizon, horizon, TAIL_SAMPLES)


def _in_batches(one: Callable[[np.ndarray, float], tuple], batch: int) -> Integrate:
    def integrate(points: np.ndarray, horizon: float) -> Tails:
        padded = np.pad(points, ((0, -len(points) % batch), (0, 0)), mode="edge")
        parts = [one(padded[i : i + batch], horizon) for i in range(0, len(padded), batch)]
        return Tails(*(np.concatenate(part)[: len(points)] for part in zip(*parts, strict=True)))

    return integrate


def diffeqsolve(plane: Plane, batch: int) -> Integrate:
    import diffrax
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    n = len(plane.equations)
    components = eval(f"lambda u, p: [{', '.join(plane.source('u[{}]', 'p[{}]'))}]")

    def field(t, u, p):
        if not plane.chaotic:
            return jnp.stack(components(u, p))
        # A unit tangent and its growth, which need no pulling back.
        f, change = jax.jvp(lambda x: jnp.stack(components(x, p)), (u[:n],), (u[n:-1],))
        rate = change @ u[n:-1] / (u[n:-1] @ u[n:-1])
        return jnp.concatenate([f, change - rate * u[n:-1], rate[None]])

    start = jnp.array([*plane.initial.values(), *[*[n**-0.5] * n, 0.0] * plane.chaotic])

    def one(p, times):
        control = diffrax.PIDController(RTOL, ATOL, norm=lambda e: jnp.sqrt(jnp.mean(e[:n] ** 2)))
        ys = diffrax.diffeqsolve(
            diffrax.ODETerm(field), diffrax.Tsit5(), 0.0, times[-1], 0.1, start, p,
            saveat=diffrax.SaveAt(ts=times), stepsize_controller=control, max_steps=None,
            adjoint=diffrax.ForwardMode(), throw=False,
        ).ys  # fmt: skip
        exponent = (ys[-1, -1] - ys[0, -1]) / (times[-1] - times[0])
        return ys[1:, :n].min(axis=0), ys[1:, :n].max(axis=0), exponent

    solve = jax.jit(jax.vmap(one, in_axes=(0, None)))

    def run(points: np.ndarray, horizon: float) -> tuple:
        return jax.device_get(solve(points, np.r_[horizon / 4, _tail_times(horizon)]))

    return _in_batches(run, batch)


def heyoka(plane: Plane, batch: int) -> Integrate:
    import heyoka as hy

    hy.llvm_state.set_diskcache_enabled(False)
    n = len(plane.equations)
    u = hy.make_vars(*(f"u{i}" for i in range(2 * n)))
    components = eval(f"lambda u, p: [{', '.join(plane.source('u[{}]', 'p[{}]'))}]")
    copies = [u[:n], u[n:]] if plane.chaotic else [u[:n]]
    system = [pair for x in copies for pair in zip(x, components(x, hy.par), strict=True)]
    start = np.tile(list(plane.initial.values()), len(copies)).astype(float)[:, None]
    start[n:] += NUDGE / np.sqrt(n)
    stepper = hy.taylor_adaptive_batch(
        system,
        start + np.zeros(batch),
        tol=HEYOKA_TOLERANCE,
        pars=np.ones((2, batch)),
        fast_math=True,
    )

    def run(points: np.ndarray, horizon: float) -> tuple:
        stepper.set_time(0.0)
        stepper.state[:], stepper.pars[:] = start, points.T
        times, growth = _tail_times(horizon), np.zeros(batch)
        pulls = np.linspace(
            0, times[0], 1 + (round(PULLS * horizon / 2000) if plane.chaotic else 1)
        )
        first = (len(pulls) - 1) // 4
        for k, time in enumerate(pulls[1:]):
            stepper.propagate_until(time)
            if plane.chaotic:
                offset = stepper.state[n:] - stepper.state[:n]
                size = np.linalg.norm(offset, axis=0) / NUDGE + 1e-300
                stepper.state[n:] = stepper.state[:n] + offset / size
                growth += np.log(size) * (k >= first)
        # A lane that has blown up stops its batch short, so the grid starts where each lane is.
        tail = stepper.propagate_grid(times[:, None] - times[0] + stepper.time)[-1][:, :n]
        return tail.min(axis=0).T, tail.max(axis=0).T, growth / (times[0] - pulls[first])

    return _in_batches(run, batch)


_NUMBA_LOOP = """
def field({states}, p0, p1):
    return {components},

def integrate(points, horizon, rtol, atol, low, high, exponent):
    for i in range(len(points)):
        p0, p1 = points[i, 0], points[i, 1]
        {states}, = {start},
        {k0}, = field({states}, p0, p1)
        t, h, growth, since = 0.0, 0.1, 0.0, 0.0
        while t < horizon and h > 1e-12:
            {stages}
            error = {error}
            if error <= 1:
                t += h
                {states}, = {ends},
                {k0}, = {k6},
                {pull}
                if t >= {tail} * horizon:
                    {extremes}
            factor = 0.9 / np.sqrt(np.sqrt(np.sqrt(error + 1e-30)))
            h *= min(5.0, max(0.2, factor))
        exponent[i] = growth / (t - since)
"""


def numba(plane: Plane, batch: int = 1, rtol: float = RTOL, atol: float = ATOL) -> Integrate:
    """Tsit5 on scalars in registers, with stages unrolled, fast maths and no allocation."""
    import numba as nb
    from diffrax import Tsit5

    n, tableau = len(plane.equations), Tsit5.tableau
    rows = range(2 * n if plane.chaotic else n)

    def names(prefix: str) -> str:
        return ", ".join(f"{prefix}{i}" for i in rows)

    def mix(weights: np.ndarray, i: int) -> str:
        return "h*(" + " + ".join(f"{float(w)!r}*k{s}_{i}" for s, w in enumerate(weights)) + ")"

    stages = []
    for s, row in enumerate(tableau.a_lower, 1):
        stages += [f"z{i} = u{i} + {mix(row, i)}" for i in rows]
        stages.append(f"{names(f'k{s}_')}, = field({names('z')}, p0, p1)")
    components, start, pull = plane.source("u{}", "p{}"), list(plane.initial.values()), []
    if plane.chaotic:
        twin = plane.source("u{}_", "p{}")
        for i in range(n):
            twin = [text.replace(f"u{i}_", f"u{i + n}") for text in twin]
        components, start = components + twin, start + [x + NUDGE / n**0.5 for x in start]
        square = " + ".join(f"(u{i + n} - u{i})**2" for i in range(n))
        pull = [f"size = ({square}) / {NUDGE**2!r}"]
        pull += [
            "if size > 1e4 or size < 1e-4 or t >= horizon or (since == 0 and t > horizon / 4):"
        ]
        pull += ["    size = np.sqrt(size + 1e-300); growth += np.log(size)"]
        for a in ("u", "k0_"):
            pull += [f"    {a}{i + n} = {a}{i} + ({a}{i + n} - {a}{i}) / size" for i in range(n)]
        pull += ["    if since == 0 and t > horizon / 4: since, growth = t, 0.0"]
    errors = [
        f"({mix(tableau.b_error, i)} / (atol + rtol*max(abs(u{i}), abs(z{i}))))**2"
        for i in range(n)
    ]
    extremes = [
        f"low[i, {i}] = min(low[i, {i}], u{i}); high[i, {i}] = max(high[i, {i}], u{i})"
        for i in range(n)
    ]
    namespace = {"np": np}
    source = _NUMBA_LOOP.format(
        states=names("u"), ends=names("z"), k0=names("k0_"), k6=names("k6_"),
        components=", ".join(components), start=", ".join(repr(float(x)) for x in start),
        stages="\n            ".join(stages), error=f"({' + '.join(errors)}) / {n}",
        pull="\n                ".join(pull), extremes="; ".join(extremes), tail=1 - TAIL_SHARE,
    )  # fmt: skip
    exec(source, namespace)
    compiled = nb.njit(fastmath=True, error_model="numpy")
    namespace["field"] = compiled(namespace["field"])
    loop = compiled(namespace["integrate"])

    def integrate(points: np.ndarray, horizon: float) -> Tails:
        tails = Tails(*np.full((2, len(points), n), [[[1e300]], [[-1e300]]]), np.zeros(len(points)))
        loop(points, float(horizon), rtol, atol, *tails)
        return tails

    return integrate


PEERS = {
    "diffeqsolve": (diffeqsolve, (64, 256, 1024)),
    "heyoka": (heyoka, (4, 8, 16, 32)),
    "numba": (numba, (1,)),
}
"""Each peer, with the batch sizes to choose the best from."""
