"""Functions written for scipy, against their own values on plain numbers."""

import functools
import math
import pickle
from dataclasses import dataclass
from math import exp

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from helpers import names
from numpy.testing import assert_allclose
from scipy.integrate import odeint
from scipy.interpolate import interp1d
from scipy.optimize import brentq

import sweep
from sweep._schedule.prepare import structure_of
from sweep._spec.job_file import plan_for
from sweep._spec.model import details_of
from sweep._spec.plan import Changes

STATES, PARAMS = {"x": 1.0, "z": 0.5}, {"K": 3.0, "m": 0.4}
MATRIX, BUFFER = np.array([[1.0, 0.5], [0.2, 1.0]]), np.zeros(2)
CALLS = []
TABLE = interp1d([-1e4, 1e4], [0, 1])


def traced(model):
    """The model's details, as a worker process has them."""
    plan = plan_for(model, Changes())
    return details_of(pickle.loads(cloudpickle.dumps(plan.model)))


def on_points(flat, t, x, p):
    with jax.enable_x64(True):
        return np.array(jax.jit(jax.vmap(lambda t, x, p: flat(t, list(x), list(p))))(t, x, p)).T


def uptake(x, K):
    if x <= 0:
        return 0
    return 1 - exp(-x / K)


@functools.cache
def cached(x):
    return math.tanh(x)


@dataclass(frozen=True)
class Lake:
    depth: float

    def light(self, x):
        return math.exp(-self.depth * max(x, 0))

    def __call__(self, t, y, K, m):
        return [self.light(y[0]) * K, -m * y[1]]


class Pond(Lake):
    def light(self, x):
        return 2 * super().light(x) + np.vectorize(uptake)(np.array([x]), 2)[0]


def closure():
    import math as hidden

    def inner(x):
        return hidden.cos(x) if x > 1 else hidden.log(2 + x * x, 10)

    return lambda t, y, K, m: (inner(y[0]) * K, inner(y[1] * m))


def filled(t, y, K, m):
    dy = np.zeros(2)
    dy[0] = np.exp(-y[0]) * K
    dy[1:] += math.sqrt(abs(y[1])) - m
    dy *= 2
    return dy


def branching(t, y, K, m):
    x, z = y
    if x > K and z > 0.5:
        return [-x, -z]
    if x < 0 or not z < 2:
        rate = 0
    elif 0.5 < x < 1.5:
        rate = m
    else:
        rate = min(x, K, 2) * max([z, m])
    return np.array([rate * x, uptake(z, K) - uptake(x, m)], dtype=float)


def masked(t, y, K, m):
    y = y.copy()
    y[y < 0] = 0
    dy = np.zeros_like(y)
    dy[y > 1] = -m * y[y > 1]
    return dy + np.where(y > K, 1, np.clip(y, 0.2, 2)) + np.maximum(y, m).sum() + (y == 0)


def matrices(t, y, K, m):
    A = MATRIX.copy()
    A[0, 1] = m
    np.fill_diagonal(A, K + 2)
    growth = np.linalg.solve(A, y) + A.dot(y) + np.dot(MATRIX, y) + A @ y - np.linalg.norm(y)
    return np.concatenate([growth[:1], [np.mean(growth) + np.sum(np.outer(y, y))]])


def seasons(t, y, K, m):
    if t % 1 < 0.5:
        rate = np.array([1.0, 2.0, 4.0])[int(t) % 3]
    if t % 1 >= 0.5:
        rate = np.interp(y[0], [0, 1, 2], [0, K, 1])
    BUFFER[:] = rate * float(y[0]), scipy.special.expit(y[1]) + math.erf(m) + cached(y[1])
    return BUFFER


def late_import(t, y, K, m):
    from math import sin

    import numpy

    return numpy.hstack((sin(y[0]) * K, numpy.power(y[1], 2) ** -1 * m))


def mixed(t, y, K, m):
    rate = jax.nn.sigmoid(y[0]) if y[1] > m else jnp.exp(-K)
    return jnp.zeros(2).at[0].set(rate).at[1].add(np.sin(y[1]))


def sourceless():
    namespace = {}
    exec(
        "from numpy import *\nf = lambda t, y, K, m: array([exp(-K), m if y[0] > 1 else 0])",
        namespace,
    )
    return namespace["f"]


@pytest.mark.parametrize(
    "function",
    [
        filled,
        branching,
        masked,
        matrices,
        seasons,
        late_import,
        mixed,
        Lake(2),
        Pond(1).__call__,
        closure(),
        sourceless(),
    ],
)
def test_the_equations_are_those_of_the_function(function):
    libraries = dict(vars(np)), dict(vars(math))
    random = np.random.default_rng(1)
    t, x, p = (
        random.uniform(0, 9, 60),
        random.uniform(-1, 4, (60, 2)),
        random.uniform(0.2, 3, (60, 2)),
    )
    found = on_points(
        traced(sweep.model(states=STATES, params=PARAMS)(function)).equations, t, x, p
    )
    with jax.enable_x64(True):
        expected = [np.array(function(a, b, *c)) for a, b, c in zip(t, x, p, strict=True)]
    assert_allclose(found, expected, rtol=1e-11, atol=1e-14)
    for module, before in zip((np, math), libraries, strict=True):
        assert all(vars(module)[name] is value for name, value in before.items())
    assert MATRIX[0, 1] == 0.5 and BUFFER.dtype == float


def unpacked(t, y, p):
    r, K = p
    return r * y * (1 - y / K)


def starred(t, y, *args):
    r, K = args
    return r * y * (1 - y / K)


@pytest.mark.parametrize(
    ("function", "params"),
    [
        (lambda t, y, K, r: r * y * (1 - y / K), {"r": 2, "K": 5}),
        (lambda y, t, K, r: [r * y[0] * (1 - y[0] / K)], {"r": 2, "K": 5}),
        (lambda N, t, p: p.r * N * (1 - N / p.K), {"r": 2, "K": 5}),
        (lambda N, _, p: [p["r"] * N * (1 - N / p["K"])], {"r": 2, "K": 5}),
        (lambda N, s, r=2, K=5: r * math.fabs(N) * (1 - N / K), None),
        (lambda t, y, r=9, *, K=5, verbose=False: r * y * (1 - y / K), {"r": 2}),
        (lambda t, y, args: args[0] * y * (1 - y / args[1]), {"r": 2, "K": 5}),
        (lambda t, y, **p: p["r"] * y * (1 - y / p["K"]), {"r": 2, "K": 5}),
        (functools.partial(lambda t, y, r, K: r * y * (1 - y / K), K=5), {"r": 2}),
        (unpacked, {"r": 2, "K": 5}),
        (starred, {"r": 2, "K": 5}),
    ],
)
def test_each_signature_gives_the_logistic_equation(function, params):
    model = sweep.model(states={"N": 1.0}, params=params)(function)
    assert model.params == {"r": 2, "K": 5}
    assert_allclose(model(7.0, [3.0], {"K": 4}), [1.5])
    assert_allclose(on_points(traced(model).equations, np.r_[7.0], np.c_[3.0], np.c_[2.0, 4]), 1.5)


@pytest.mark.parametrize(
    "function", [lambda t, u, p: p * u[0], lambda t, u, p: p.p * u[0], lambda t, u, p: p[0] * u[0]]
)
def test_a_parameter_may_be_called_p(function):
    details = traced(sweep.model(states={"x": 1}, params={"p": 2})(function))
    assert on_points(details.equations, np.r_[0.0], np.c_[3.0], np.c_[2.0]) == 6


def test_conditions_in_a_helper_do_not_multiply():
    def community(t, N, K=2.0):
        return [uptake(n, K) - n for n in N]

    x = np.linspace(-1, 2, 40)
    details = traced(sweep.model(states={"N": np.ones(40)})(community))
    assert_allclose(
        on_points(details.equations, np.r_[0.0], x[None], np.c_[2.0])[0], community(0, x)
    )


def swapped(t, y, p):
    m, K = p
    return [K, m]


def swapped_by_index(t, y, args):
    m = args[0]
    return [m, m]


def swapped_states(t, y, K, m):
    z, x = y
    return [x, z]


def looping(t, y, K, m):
    x = abs(y[0])
    while x > 1:
        x = x / 2
    return [x, m]


def remembering(t, y, K, m):
    CALLS.append(t)
    return y * len(CALLS)


def misspelt_in_a_branch(t, y, K, m):
    return y * (mm if y[0] > 1e9 else m)  # noqa: F821


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (swapped, r"line \d+: m would get the value of K.*write p.m.\n    m, K = p"),
        (swapped_by_index, "m would get the value of K"),
        (swapped_states, "z would get the value of x.*order of states: x, z"),
        (looping, r"line \d+: a loop.*fixed number of rounds.*\n    while x > 1:"),
        (lambda t, u, p: u * np.random.rand(), "no random numbers"),
        (remembering, "no memory of earlier calls"),
        (lambda t, y, K, m: [y[i] for i in range(K)], r"line \d+: a count is a float"),
        (lambda pond, r=1, K=2, m=3: pond * r, "the time and the state"),
        (lambda y, r, K, m: y * r, "Name the time t"),
        (lambda t, y, K, m, rate=np.random.rand: y * rate(), "no random numbers"),
        (lambda t, y, K, m: [TABLE(y[0]), m], r"line \d+: .*np.interp"),
        (lambda t, y, K, m: [brentq(lambda x: x - K, 0, 99), m], r"line \d+: brentq cannot"),
        (lambda t, y, K, m: [[1, 2][int(t > 1)], m], "as an integer"),
        (misspelt_in_a_branch, "name 'mm' is not defined"),
        (lambda t, y, K, m, c: y, "takes c, which has no value"),
        (lambda t, y, K, M=1: y, "does not take the parameter m.*Did you mean 'M'"),
        (lambda y, K, m: y, "the time and the state"),
        (lambda a, b, p: [a, a], "Name the time t"),
    ],
)
def test_what_cannot_work_gets_its_line_and_a_remedy(function, message):
    with pytest.raises(sweep.InputError, match=message):
        plan_for(sweep.model(states=STATES, params=PARAMS)(function), Changes())


def test_an_except_cannot_hide_a_term():
    def careful(t, u, p):
        try:
            return [math.exp(u[0])]  # JAX raises here, and the except would make that a constant
        except Exception:
            return [0.0]

    def cautious(t, u, p):
        try:
            if u[0] > 1:
                raise ValueError("crowded")
            return [math.exp(u[0])]
        except ValueError:
            return [-3 * u[0]]

    for function, expected in ((careful, [exp(0.5), exp(2)]), (cautious, [exp(0.5), -6])):
        equations = traced(sweep.model(states={"x": 1})(function)).equations
        assert on_points(equations, np.zeros(1), np.zeros((1, 1)), np.zeros((1, 0))) == 1
        found = on_points(equations, np.zeros(2), np.c_[[0.5, 2.0]], np.zeros((2, 0)))
        assert_allclose(found[:, 0], expected)


def test_a_path_that_raises_has_no_value():
    def guarded(t, y, K=1.0):
        if K <= 0:
            raise ValueError("K must be positive")
        return y / K

    equations = traced(sweep.model(states={"x": 1})(guarded)).equations
    found = on_points(equations, np.zeros(2), np.ones((2, 1)), np.c_[[2.0, -2.0]])
    assert_allclose(found[:, 0], [0.5, np.nan])


def test_a_changed_global_is_read_again():
    scale = [1.0]
    model = sweep.model(states={"x": 1})(lambda t, y: [math.exp(y[0]) * scale[0]])
    for scale[0] in (1.0, 2.0):
        found = on_points(traced(model).equations, np.zeros(1), np.zeros((1, 1)), np.zeros((1, 0)))
        assert found == scale


def test_numpy_and_jax_give_the_same_equations():
    def identity(function):
        model = sweep.model(states=STATES, params=PARAMS)(function)
        return structure_of(plan_for(model, Changes())).equations.identity

    assert identity(
        lambda y, t, m, K: np.array([math.exp(y[0] ** 2) / K, max(y[1], m)])
    ) == identity(lambda t, u, p: (jnp.exp(u.x**2) / p.K, jnp.maximum(u.z, p.m)))


def test_formulas_are_read_like_the_equations():
    model = sweep.model(
        states=STATES,
        params=PARAMS,
        outputs={"eaten": lambda t, u, p: uptake(u.x, p.K), "total": lambda y, t, m: np.sum(y) * m},
        impulses=[{"at": lambda p: min(p.m, 1), "set": {"z": lambda t, u, p: max(u.z - 1, 0)}}],
        forcing_period=lambda K: math.sqrt(K),
    )(filled)
    details, point = traced(model), (np.r_[0.0], np.c_[2.0, 0.5], np.c_[4.0, 3.0])
    assert_allclose(on_points(details.output_values, *point), [[1 - exp(-0.5), 7.5]])
    assert_allclose(on_points(details.impulse_times, *point), [[1]])
    assert_allclose(on_points(details.jumps[0], *point), [[2, 0]])
    assert_allclose(on_points(lambda t, x, p: [details.period(p)], *point), [[2]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outputs": {"a": lambda t, u, p: p.k}}, r"The output a fails at .*Did you mean 'K'"),
        ({"outputs": {"a": lambda t, u, p: u}}, "The output a must give one real number"),
        ({"impulses": [{"set": {"x": lambda t, u, p: 1 / 0}}]}, "The new x of impulse 1 fails"),
        ({"impulses": [{"at": "x", "set": {"x": 1}}]}, "depends on the state"),
        ({"impulses": [{"at": lambda t, u, p: t, "set": {"x": 1}}]}, "impulse 1 depends on t"),
    ],
)
def test_a_faulty_formula_gets_a_message(options, message):
    with pytest.raises(sweep.InputError, match=message):
        traced(sweep.model(states=STATES, params=PARAMS, forcing_period=1, **options)(filled))


def test_formulas_can_import_the_model_files_modules(tmp_path):
    (tmp_path / "prices.py").write_text("import math\ndef worth(x): return math.sqrt(x)")
    (tmp_path / "m.py").write_text(
        "import sweep\ndef income(t, u, p):\n    import prices\n    return prices.worth(u.x)\n"
        "m = sweep.model(states={'x': 1}, outputs={'income': income})(lambda t, y: -y)"
    )
    details = traced(sweep.load_model(tmp_path / "m.py"))
    assert on_points(details.output_values, np.r_[0.0], np.c_[9.0], np.zeros((1, 0))) == 3


def test_a_function_for_odeint_is_mapped_and_followed():
    def harvested(N, t, r=1.0, K=10.0, h=0.2):
        assert N[0] >= 0
        dN = np.zeros(1)
        dN[0] = r * N[0] * (1 - N[0] / K)
        if h > 0:
            dN[0] -= h * N[0]
        return dN

    model = sweep.model(states={"N": 1.0})(harvested)
    cube = sweep.run(model, {"h": [-1, 0.5, 2]})
    assert list(names(cube.regime)) == ["sink", "sink", "extinction"]
    assert_allclose(cube.state_mean[:, 0], [10, 5, 0], rtol=1e-6)
    times = np.linspace(0, 10, 6)
    expected = odeint(harvested, [1.0], times, rtol=1e-11, atol=1e-12)[:, 0]
    assert_allclose(sweep.simulate(model, times).N, expected, rtol=1e-7)
