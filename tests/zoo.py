"""Textbook models with fates known from theory, one or more for each kind of difficulty."""

import math
from typing import NamedTuple


class Case(NamedTuple):
    equations: dict
    params: dict
    initial: dict
    regime: str
    populations: list | None = None
    extinct: tuple = ()
    attractor: str | None = None
    state: list | None = None
    period: float | None = None
    exponent: float | None = None
    reason: str = "none"
    forcing_period: str | None = None

    def table(self):
        keys = ("equations", "params", "initial", "populations", "forcing_period")
        return {key: getattr(self, key) for key in keys}


RM = {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "0.6*x*y/(1 + x) - 0.3*y"}
RM_PERIOD_AT_K4 = 24.3761342
FOOD_CHAIN = {
    "x": "x*(1 - x) - 5*x*y/(1 + b*x)",
    "y": "5*x*y/(1 + b*x) - 0.1*y*z/(1 + 2*y) - 0.4*y",
    "z": "0.1*y*z/(1 + 2*y) - 0.01*z",
}
SEIR = {
    "S": "mu - beta*S*I - mu*S",
    "E": "beta*S*I - (mu + 1)*E",
    "I": "E - (mu + 1)*I",
}
FORCED_SEIR = {name: text.replace("beta", "beta*(1 + 0.2*cos(t))") for name, text in SEIR.items()}
LOGISTIC = {"x": "x*(1 + eps*sin(t) - x)"}
ROSSLER = {"x": "-y - z", "y": "x + 0.2*y", "z": "0.2 + z*(x - c)"}
DUFFING = {"x": "v", "v": "x - x^3 - 0.3*v + F*cos(1.2*t)"}
CIRCLE = {"x": "x*(1 - x^2 - y^2) - y", "y": "y*(1 - x^2 - y^2) + x"}
TWO_CIRCLES = CIRCLE | {"a": "a*(1 - a^2 - b^2) - w*b", "b": "b*(1 - a^2 - b^2) + w*a"}
EVERYONE = " + ".join(f"n{i}" for i in range(20))
COMPETITORS = {
    f"n{i}": f"n{i}*({1 if i < 15 else 0.01} - 0.98*n{i} - 0.02*({EVERYONE}))" for i in range(20)
}
LORENZ_96 = {
    f"x{i}": f"(x{(i + 1) % 20} - x{(i - 2) % 20})*x{(i - 1) % 20} - x{i} + 8" for i in range(20)
}
LOTKA_VOLTERRA = {"x": "a*x - x*y", "y": "x*y - y"}
VAN_DER_POL = {"x": "y", "y": "mu*(1 - x^2)*y - x"}
XY = {"x": 1.5, "y": 1.0}
TAU = 2 * math.pi

CASES = {
    "start_on_sink": Case(RM, {"K": 2}, {"x": 1, "y": 1}, "sink", state=[1, 1]),
    "start_on_unstable_focus": Case(
        RM, {"K": 4}, {"x": 1, "y": 1.5}, "undecided", reason="unstable_equilibrium"
    ),
    "start_beside_unstable_focus": Case(
        RM, {"K": 4}, {"x": 1 + 1e-11, "y": 1.5}, "limit_cycle", period=RM_PERIOD_AT_K4
    ),
    "start_without_predator": Case(
        RM, {"K": 4}, {"x": 1, "y": 0}, "extinction", extinct=("y",), state=[4, 0]
    ),
    "start_without_prey": Case(
        RM, {"K": 4}, {"x": 0, "y": 1}, "extinction", extinct=("x", "y"), state=[0, 0]
    ),
    "start_with_nothing": Case(
        RM, {"K": 4}, {"x": 0, "y": 0}, "extinction", extinct=("x", "y"), state=[0, 0]
    ),
    "rare_invader": Case(
        RM, {"K": 4}, {"x": 4, "y": 1e-200}, "limit_cycle", period=RM_PERIOD_AT_K4
    ),
    "slow_extinction": Case(
        RM, {"K": 1 - 1e-7}, XY, "extinction", extinct=("y",), state=[1 - 1e-7, 0]
    ),
    "barely_persists": Case(RM, {"K": 1 + 1e-7}, XY, "sink", state=[1, 2e-7 / (1 + 1e-7)]),
    "on_stable_manifold_of_saddle": Case(
        {"x": "x - x^3 + y^2*x", "y": "-y"},
        {},
        {"x": 0, "y": 1},
        "undecided",
        [],
        reason="unstable_equilibrium",
    ),
    "inflow_from_zero": Case(
        {"x": "i - x*(1 + x)"}, {"i": 1e-14}, {"x": 0}, "sink", ["x"], state=[1e-14]
    ),
    "tiny_inflow": Case(
        {"x": "i - x*(1 + x)"}, {"i": 1e-14}, {"x": 1}, "sink", ["x"], state=[1e-14]
    ),
    "no_inflow": Case({"x": "i - x*(1 + x)"}, {"i": 0}, {"x": 1}, "extinction", ["x"], ("x",)),
    "overharvested": Case({"x": "x*(1 - x) - 0.3"}, {}, {"x": 1}, "extinction", ["x"], ("x",)),
    "algebraic_decay": Case({"x": "-x^2"}, {}, {"x": 1}, "extinction", ["x"], ("x",)),
    "herd_collapse": Case(
        {"x": "x*(1 - x) - sqrt(x)*y", "y": "sqrt(x)*y - 0.3*y"},
        {},
        {"x": 0.5, "y": 0.5},
        "extinction",
        extinct=("x", "y"),
        state=[0, 0],
    ),
    "ivlev_predator_starves_prey": Case(
        {"x": "x*(1 - x) - y*(1 - exp(-2*x))", "y": "y*(1 - y)"},
        {},
        XY,
        "extinction",
        extinct=("x",),
        state=[0, 1],
        exponent=-1,
    ),
    "seir_fades": Case(
        SEIR,
        {"mu": 0.1, "beta": 1},
        {"S": 0.9, "E": 0, "I": 0.1},
        "extinction",
        ["S", "E", "I"],
        ("E", "I"),
        state=[1, 0, 0],
        exponent=-0.1,
    ),
    "seir_endemic": Case(
        SEIR,
        {"mu": 0.1, "beta": 12.1},
        {"S": 0.9, "E": 0, "I": 0.1},
        "sink",
        ["S", "E", "I"],
        state=[0.1, 0.09 / 1.1, 0.09 / 1.21],
    ),
    "forced_seir_fades": Case(
        FORCED_SEIR,
        {"mu": 0.1, "beta": 1},
        {"S": 0.9, "E": 0, "I": 0.1},
        "extinction",
        ["S", "E", "I"],
        ("E", "I"),
        "sink",
        state=[1, 0, 0],
        forcing_period="2*pi",
    ),
    "forced_logistic": Case(
        LOGISTIC,
        {"eps": 0.5},
        {"x": 0.1},
        "limit_cycle",
        period=TAU,
        exponent=-1,
        forcing_period="2*pi",
    ),
    "forcing_turned_off": Case(
        LOGISTIC, {"eps": 0}, {"x": 0.1}, "sink", state=[1], forcing_period="2*pi"
    ),
    "forced_species_dies_and_rest_cycle": Case(
        RM | {"z": "z*(-0.1 + 0.05*sin(t))"},
        {"K": 4},
        XY | {"z": 1},
        "extinction",
        extinct=("z",),
        attractor="limit_cycle",
        period=RM_PERIOD_AT_K4,
        forcing_period="2*pi",
    ),
    "duffing_period_2": Case(
        DUFFING,
        {"F": 0.28},
        {"x": 1, "v": 0},
        "limit_cycle",
        period=2 * TAU / 1.2,
        forcing_period="2*pi/1.2",
    ),
    "duffing_period_5": Case(
        DUFFING,
        {"F": 0.37},
        {"x": 1, "v": 0},
        "limit_cycle",
        period=5 * TAU / 1.2,
        forcing_period="2*pi/1.2",
    ),
    "duffing_chaos": Case(
        DUFFING, {"F": 0.5}, {"x": 1, "v": 0}, "chaos", forcing_period="2*pi/1.2"
    ),
    "rossler_chaos": Case(ROSSLER, {"c": 5.7}, {"x": 1, "y": 1, "z": 0}, "chaos", exponent=0.0714),
    "slow_extinction_beside_cycle": Case(
        CIRCLE | {"z": "z*(x^2 - 0.5001 - z)"},
        {},
        {"x": 0.5, "y": 0, "z": 1},
        "extinction",
        extinct=("z",),
        attractor="limit_cycle",
        period=TAU,
        exponent=-1e-4,
    ),
    "extinction_beside_chaos": Case(
        FOOD_CHAIN | {"q": "q*(x - 0.9)"},
        {"b": 3},
        {"x": 0.8, "y": 0.2, "z": 9, "q": 1},
        "extinction",
        extinct=("q",),
        attractor="chaos",
    ),
    "state_at_zero_beside_cycle": Case(
        CIRCLE | {"z": "-0.1*z"},
        {},
        {"x": 0.5, "y": 0, "z": -1},
        "limit_cycle",
        period=TAU,
        exponent=-0.1,
    ),
    "two_oscillators": Case(
        TWO_CIRCLES, {"w": 2**0.5}, {"x": 0.5, "y": 0, "a": 0.1, "b": 0.3}, "quasiperiodic"
    ),
    "harmonic_oscillator": Case({"x": "v", "v": "-x"}, {}, {"x": 1, "v": 0}, "neutral", period=TAU),
    "wide_neutral_orbit": Case(LOTKA_VOLTERRA, {"a": 100}, {"x": 4e-5, "y": 1.5}, "neutral"),
    "sheared_neutral_orbit": Case(LOTKA_VOLTERRA, {"a": 0.01}, {"x": 100, "y": 1.5}, "neutral"),
    "exactly_transcritical": Case(RM, {"K": 1}, XY, "undecided", reason="nonhyperbolic"),
    "creeping_relaxation": Case(
        VAN_DER_POL,
        {"mu": 3e5},
        {"x": 0.5, "y": 0},
        "limit_cycle",
        [],
        period=3e5 * (3 - 2 * math.log(2)),
    ),
    "leaping_relaxation": Case(
        VAN_DER_POL,
        {"mu": 10**4.25},
        {"x": 0.5, "y": 0},
        "limit_cycle",
        [],
        period=10**4.25 * (3 - 2 * math.log(2)),
    ),
    "underflow_under_a_conserved_total": Case(
        {"S": "w*R - b*S*I", "I": "b*S*I - I", "R": "I - w*R"},
        {"w": 1e-4, "b": 2e-6},
        {"S": 999999, "I": 1, "R": 0},
        "sink",
        ["S", "I", "R"],
        state=[5e5, 50 / 1.0001, 5e5 / 1.0001],
    ),
    "rock_paper_scissors": Case(
        {"a": "a*(b - c)", "b": "b*(c - a)", "c": "c*(a - b)"},
        {},
        {"a": 0.5, "b": 0.3, "c": 0.2},
        "neutral",
    ),
    "cycle_with_conserved_total": Case(
        RM | {"n": f"-({RM['x']}) - ({RM['y']})"},
        {"K": 4},
        XY | {"n": 10},
        "limit_cycle",
        ["x", "y"],
        period=RM_PERIOD_AT_K4,
    ),
    "binding_equilibrium": Case(
        {"a": "c - 2*a*b", "b": "c - 2*a*b", "c": "2*a*b - c"},
        {},
        {"a": 1, "b": 1, "c": 0},
        "sink",
        state=[0.5, 0.5, 0.5],
        exponent=-3,
    ),
    "robertson": Case(
        {"a": "-0.04*a + 1e4*b*c", "b": "0.04*a - 1e4*b*c - 3e7*b^2", "c": "3e7*b^2"},
        {},
        {"a": 1, "b": 0, "c": 0},
        "extinction",
        ["a", "b", "c"],
        ("a", "b"),
        state=[0, 0, 1],
    ),
    "oregonator": Case(
        {
            "x": "77.27*(y + x*(1 - 8.375e-6*x - y))",
            "y": "(z - (1 + x)*y)/77.27",
            "z": "0.161*(x - z)",
        },
        {},
        {"x": 1, "y": 2, "z": 3},
        "limit_cycle",
        period=302.858,
    ),
    "stiff_sink": Case(
        {"x": "1e8*(y - x)", "y": "1e-3*(2 - x*y)"},
        {},
        {"x": 0, "y": 5},
        "sink",
        state=[2**0.5] * 2,
    ),
    "exponential_growth": Case({"x": "0.01*x"}, {}, {"x": 1}, "diverged"),
    "linear_growth": Case({"x": "1", "y": "-y"}, {}, {"x": 0, "y": 1}, "diverged"),
    "explosion": Case({"x": "exp(x)"}, {}, {"x": 0}, "diverged"),
    "growing_spiral": Case(
        {"x": "0.01*x - y", "y": "x + 0.01*y"}, {}, {"x": 1, "y": 0}, "diverged"
    ),
    "not_a_number": Case({"x": "sqrt(-x)"}, {}, {"x": 1}, "failed", reason="not_finite"),
    "leaves_domain": Case({"x": "-1/sqrt(x)"}, {}, {"x": 1}, "failed", reason="step_underflow"),
    "twenty_competitors": Case(
        COMPETITORS,
        {},
        dict.fromkeys(COMPETITORS, 0.1),
        "extinction",
        extinct=tuple(f"n{i}" for i in range(15, 20)),
        state=[1 / 1.28] * 15 + [0] * 5,
    ),
    "twenty_chaotic_states": Case(
        LORENZ_96, {}, dict.fromkeys(LORENZ_96, 8) | {"x0": 8.01}, "chaos"
    ),
}


class Plane(NamedTuple):
    equations: dict
    initial: dict
    axes: dict
    transient: float
    """How long scipy integrates before it looks."""

    def table(self):
        params = {name: span[0] for name, span in self.axes.items()}
        return {"equations": self.equations, "initial": self.initial, "params": params}


PLANES = {
    "bazykin": Plane(
        {"x": "x - x*y/(1 + a*x) - 0.01*x^2", "y": "-y + x*y/(1 + a*x) - d*y^2"},
        {"x": 2, "y": 1},
        {"a": (0.02, 0.9), "d": (0.01, 0.3)},
        600,
    ),
    "allee_predation": Plane(
        {"x": "x*(x - l)*(1 - x) - x*y", "y": "y*(x - m)"},
        {"x": 0.8, "y": 0.05},
        {"l": (0.05, 0.4), "m": (0.45, 1.1)},
        2000,
    ),
    "selkov": Plane(
        {"x": "-x + a*y + x^2*y", "y": "b - a*y - x^2*y"},
        {"x": 0.5, "y": 0.5},
        {"a": (0.01, 0.14), "b": (0.1, 1.2)},
        600,
    ),
    "morris_lecar": Plane(
        {
            "V": "(I - 2*(V + 60) - 2.2*(1 + tanh((V + 1.2)/18))*(V - 120) - 8*w*(V + 84))/20",
            "w": "phi*cosh((V - 2)/60)*((1 + tanh((V - 2)/30))/2 - w)",
        },
        {"V": 10, "w": 0.1},
        {"I": (60, 240), "phi": (0.01, 0.08)},
        4000,
    ),
    "repressilator": Plane(
        {f"m{i}": f"a/(1 + p{(i + 2) % 3}^2) + 0.001*a - m{i}" for i in range(3)}
        | {f"p{i}": f"b*(m{i} - p{i})" for i in range(3)},
        {"m0": 1, "m1": 0, "m2": 0, "p0": 2, "p1": 1, "p2": 3},
        {"a": (1, 100), "b": (0.2, 8)},
        500,
    ),
    "rossler": Plane(
        ROSSLER | {"y": "x + a*y"}, {"x": 1, "y": 1, "z": 0}, {"a": (0.02, 0.22), "c": (2, 7)}, 800
    ),
    "chemostat": Plane(
        {
            "s": "D*(S - s) - 2*s*x/(0.5 + s)",
            "x": "2*s*x/(0.5 + s) - D*x - 1.5*x*y/(0.8 + x)",
            "y": "1.5*x*y/(0.8 + x) - D*y",
        },
        {"s": 1, "x": 0.5, "y": 0.2},
        {"D": (0.3, 1.8), "S": (0.2, 4)},
        600,
    ),
}
