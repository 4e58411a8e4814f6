"""Pulsed, switched and compartment models, written as their users write them."""

from typing import NamedTuple


class Study(NamedTuple):
    equations: dict
    initial: dict
    axes: dict
    transient: float
    """How long scipy integrates before it looks."""
    period: str | None = None
    """The forcing period, which only scipy is told."""
    restarts: str = "[]"
    """The times, in each period if there is one, at which scipy starts afresh."""


STUDIES = {
    "open season": Study(
        {
            "x": "2*x*(1 - x/1.0) - 3*x*y/(1 + x)",
            "y": "2*x*y/(1 + x) - 0.5*y - H*y*(mod(t, 1) >= 0.8)*(mod(t, 1) < 0.8 + w)",
        },
        {"x": 1, "y": 0.3},
        {"H": (5, 120), "w": (0.002, 0.02)},
        120,
        "1",
        "[0.8, 0.8 + w]",
    ),
    "pulse vaccination": Study(
        {
            "S": "0.2*(1 - S) - b*S*I - v*S*(t - 2*floor(t/2) < 0.01)",
            "I": "b*S*I - 5*I",
        },
        {"S": 0.5, "I": 0.01},
        {"b": (4, 40), "v": (10, 150)},
        200,
        "2",
        "[0.01]",
    ),
    "paced heart cell": Study(
        {
            "v": "h*v^2*(1 - v)/0.3 - v/6 + 0.3*(mod(t, bcl) < 1)",
            "h": "where(v < 0.13, (1 - h)/120, -h/close)",
        },
        {"v": 0, "h": 1},
        {"bcl": (230, 500), "close": (110, 170)},
        12000,
        "bcl",
        "[1]",
    ),
    "neuron kicked once": Study(
        {
            "V": "(I + kick*heaviside(t - 500)*heaviside(505 - t) - 2*(V + 60)"
            " - 2.2*(1 + tanh((V + 1.2)/18))*(V - 120) - 8*w*(V + 84))/20",
            "w": "0.04*cosh((V - 2)/60)*((1 + tanh((V - 2)/30))/2 - w)",
        },
        {"V": -26.6, "w": 0.129},
        {"I": (86, 92), "kick": (0, 120)},
        6000,
        None,
        "[500, 505]",
    ),
    "birth pulse": Study(
        {
            "J": "b*exp(-300*sin(pi*(t - 0.3))^2)*A - (1 + g)*J",
            "A": "g*J - 0.5*A - A^2",
        },
        {"J": 0, "A": 1},
        {"b": (5, 200), "g": (0.5, 3)},
        150,
        "1",
        "[0.2, 0.3, 0.4]",
    ),
    "two patches": Study(
        {
            "x": "x*(1 - x/K) - x*y/(1 + x) + d*(u - x)",
            "y": "0.6*x*y/(1 + x) - 0.3*y + d*(v - y)",
            "u": "u*(1 - u/0.5) - u*v/(1 + u) + d*(x - u)",
            "v": "0.6*u*v/(1 + u) - 0.3*v + d*(y - v)",
        },
        {"x": 1, "y": 0.5, "u": 0, "v": 0},
        {"K": (0.7, 9), "d": (0.005, 0.05)},
        2500,
    ),
    "threshold policy": Study(
        {"x": "x*(1 - x/4) - x*y/(1 + x)", "y": "0.6*x*y/(1 + x) - 0.3*y - E*y*(y > c)"},
        {"x": 1.5, "y": 0.5},
        {"E": (0.05, 0.6), "c": (0.8, 2.2)},
        500,
    ),
    "epidemic with a case count": Study(
        {
            "E": "b*(1 - E - I - R)*I - 0.5*E",
            "I": "0.5*E - 0.25*I",
            "R": "0.25*I - w*R",
            "C": "0.5*E",
        },
        {"E": 0, "I": 0.001, "R": 0, "C": 0},
        {"b": (0.1, 1.5), "w": (0.01, 0.2)},
        4000,
    ),
    "gene switches": Study(
        {"a": "k*(c < 1) - a", "b": "2*(a < 1) - g*b", "c": "2*(b < 1) - c"},
        {"a": 0.2, "b": 1.7, "c": 0.6},
        {"k": (0.6, 3), "g": (0.5, 2.6)},
        150,
    ),
    "drug that is washed out": Study(
        {
            "n": "n*(n - 0.2)*(1 - n) - kill*n*drug",
            "drug": "dose*exp(-((t - 300)/0.05)^2) - 0.2*drug",
        },
        {"n": 0.9, "drug": 0},
        {"dose": (0, 30), "kill": (0.1, 1)},
        1200,
        None,
        "[299.8, 300, 300.2]",
    ),
    "mosquitoes": Study(
        {
            "L": "b*A*(1 - L/50) - (0.1 + m)*L",
            "A": "0.1*L - 0.2*A - 0.3*A*P",
            "P": "0.02*A*P - 0.1*P",
        },
        {"L": 0, "A": 2, "P": 1},
        {"b": (0.2, 8), "m": (0.05, 0.5)},
        3000,
    ),
}
