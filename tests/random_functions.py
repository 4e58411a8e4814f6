"""Source for random right-hand sides, in the many styles that people write them for scipy."""

import random

HEADER = """\
import cmath, math
import jax.numpy as jnp
import numpy as np
from scipy.interpolate import interp1d
from scipy.special import expit
rng = np.random.default_rng(0)
TABLE, CURVE = np.array([0.5, 2.0, 1.0]), interp1d([-1e9, 1e9], [0, 1])
def ramp(x, level):
    if x < level:
        return 0.0
    return x - level
def share(x, total):
    try:
        return float(x) / float(total)
    except ZeroDivisionError:
        return 0.5
"""
PARAMS = {"a": 0.7, "b": 1.9, "c": 0.25}
ARITHMETIC = ["({} + {})", "({} - {})", "({} * {})", "({} / (1 + {}**2))", "({})**2", "(-{})"]
SHARED = [
    *("M.sin({})", "M.tanh({})", "M.exp(-({})**2)", "M.sqrt(abs({}))", "M.log(1 + abs({}))"),
    *("abs({})**1.5", "({} > {})*{}", "M.floor({})", "({} % 2)"),
]
ARRAYS = [
    *("M.where({} > {}, {}, {})", "M.maximum({}, {})", "M.clip({}, 0.1, 2)", "M.sign({})"),
    *("M.sum(M.array([{}, {}]))", "M.dot(M.array([{}, {}]), M.array([1.0, -2.0]))"),
    *("M.interp({}, M.array([0.0, 1, 3]), M.array([0.0, 2, 1]))", "M.abs({} + 1j*{})"),
    "M.zeros(2).at[M.array([0, 0])].add(M.array([{}, {}]))[0]",
]
PYTHON = [
    *("max({}, {})", "min({}, {}, 1)", "({} if {} < {} else {})", "ramp({}, {})", "expit({})"),
    *("({} if {} > 0 and not {} > 2 else 0)", "sum([{} > 0, {} > 1])", "float({} >= {})"),
    *("min(1, X/Y)", "max(0, np.log(b/X))", "share(X, X + Y)", "TABLE[int(t) % 3]"),
    *("(1.0*((X > {}) + (Y > {})))", "(({} + 1j*{})**2).imag", "cmath.exp(1j*{}).real"),
]
UNREADABLE = ["rng.normal()", "float(CURVE({}))", "TABLE[3]", "[1, 2][int(X > 1)]"]
SIGNATURES = {
    "t, u, p": "a, b, c = p.a, p.b, p.c",
    "u, t, p": "a, b, c = p.a, p.b, p.c",
    "t, u, a, b, c": "pass",
    "u, t, a, b, c": "pass",
    "t, u, c=0.25, a=0.7, b=1.9": "pass",
    "t, u, args": "a, b, c = args",
    "t, u, *args": "a, b, c = args",
}
RETURNS = [
    "return [{}]",
    "return ({},)",
    "return M.array([{}])",
    "d = np.zeros(len(u))\n    for i, rate in enumerate([{}]):\n        d[i] += rate\n    return d",
    "if x0 < 0:\n        return 0*np.asarray(u)\n    return np.hstack([{}])",
]


def function(seed):
    """Its signature, its number of states, and its source, in which it is called f<seed>."""
    draw = random.Random(seed)
    library, signature = draw.choice(["np", "np", "math", "jnp"]), draw.choice([*SIGNATURES])
    states = [f"x{i}" for i in range(draw.randint(1, 4))]
    is_vectorized = library == "np" and draw.random() < 0.15
    is_pure = is_vectorized or draw.random() < (0.7 if library == "jnp" else 0.2)
    forms = 2 * ARITHMETIC + SHARED
    if library != "math" and not is_vectorized:
        forms += ARRAYS if library == "jnp" else ARRAYS[:-1]
    forms += [] if is_pure else PYTHON

    def term(depth, forms=forms):
        if depth == 0:
            return draw.choice([*states, *states, *PARAMS, "t", "0.3", "2"])
        form = draw.choice(forms)
        form = form.replace("(X", "(" + draw.choice(states)).replace("/X", "/" + states[0])
        form = form.replace(" X", " " + states[0]).replace("Y", draw.choice(states))
        return form.format(*(term(draw.randrange(depth)) for _ in range(form.count("{}"))))

    rates = [f"{term(3)} - {state}*{term(1)}" for state in states]
    if draw.random() < 0.03:
        rates[0] += f" + {term(1, UNREADABLE)}"
    unpacking = draw.choice(
        [", ".join(states) + ", = u", "; ".join(f"{x} = u[{i}]" for i, x in enumerate(states))]
    )
    ending = draw.choice(RETURNS[:2] if library == "math" else RETURNS[: 3 if is_pure else 5])
    if is_vectorized:
        unpacking = "; ".join(f"{x} = u[{i}, :]" for i, x in enumerate(states))
        ending = "return np.vstack([{}])"
    body = [unpacking, SIGNATURES[signature], ending.format(", ".join(rates))]
    source = f"def f{seed}({signature}):\n    " + "\n    ".join(body).replace("M.", f"{library}.")
    return signature, len(states), is_vectorized, source + "\n"
