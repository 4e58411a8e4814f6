"""Fates by plain integration with scipy. Shares no code with the package."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq


class Tail(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    mean: np.ndarray
    period: float
    """0 at rest, and NaN if the tail does not repeat."""


def numpy_field(equations, params):
    """The tests' own equations, evaluated by Python itself."""
    code = compile("[" + ", ".join(equations.values()).replace("^", "**") + "]", "<test>", "eval")
    names = vars(np) | params
    return lambda t, u: eval(code, names, dict(zip(equations, u, strict=True), t=t))


def integrate(field, start, times, method="LSODA"):
    span = (times[0], times[-1])
    return solve_ivp(field, span, start, method, times, rtol=1e-11, atol=1e-100).y


def tail(field, start, transient, window):
    """What the trajectory does in `window` time units after `transient`."""
    tolerances = {"rtol": 1e-10, "atol": 1e-30}
    start = solve_ivp(field, (0, transient), start, "LSODA", [transient], **tolerances).y[:, 0]
    normal = np.array(field(0, start)) / (np.abs(start) + 1e-3) ** 2

    def section(t, u):
        return normal @ (u - start)

    path = solve_ivp(field, (0, window), start, "LSODA", dense_output=True, **tolerances)
    u = path.sol(times := np.linspace(0, window, 20001))
    extent = np.ptp(u, axis=1).max()
    if extent < 1e-7:
        return Tail(u[:, -1], u[:, -1], u[:, -1], 0.0)
    heights = normal @ (u - start[:, None])
    for i in np.flatnonzero((heights[1:-1] < 0) & (heights[2:] >= 0)) + 1:
        period = brentq(lambda t: section(t, path.sol(t)), times[i], times[i + 1])
        if np.abs(path.sol(period) - start).max() < 1e-6 * extent:
            u = path.sol(np.linspace(0, period, 20001))
            return Tail(u.min(axis=1), u.max(axis=1), u[:, 1:].mean(axis=1), period)
    return Tail(u.min(axis=1), u.max(axis=1), u.mean(axis=1), np.nan)
