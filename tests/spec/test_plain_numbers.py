"""What a function does on plain numbers is the truth, whatever its signature."""

import cmath
import contextlib
import itertools
import math
import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import names
from numpy.testing import assert_allclose
from scipy.interpolate import interp1d

import sweep
from sweep._schedule.prepare import structure_of
from sweep._spec.job_file import plan_for
from sweep._spec.model import details_of
from sweep._spec.plan import Changes

XY = {"x": 0.5, "y": 0.5}
RNG, CALLS, LAST, TICKS = np.random.default_rng(1), [0], {"x": 0.0}, itertools.count()
LOG = []
TABLE, CURVE = np.array([1.0, 2.0]), interp1d([-1e9, 1e9], [0, 1])


def field(function, states=XY, **options):
    """The equations as the engine gets them."""
    plan = plan_for(sweep.model(states=states, **options)(function), Changes())

    def at(t, x):
        with jax.enable_x64(True):
            args = float(t), list(map(float, x)), list(plan.params.values())
            return np.array(jax.jit(details_of(plan.model).equations)(*args))

    return at


def fate(function, states, **options):
    return sweep.run(sweep.model(states=states, **options)(function), progress=False)


def past_a_parameter(t, u, p):
    return [u.x * (1 - u.x / p.K[1]), u.y * (1 - u.y / p.K[2])]  # here


def past_a_jax_array(t, u, p):
    rates = jnp.exp(-p.K * u.x)
    return [rates[0], rates[2]]  # here


def update_past_the_end(t, u, p):
    return jnp.zeros(2).at[2].set(u.x)  # here


def draws(t, u, p):
    kick = RNG.normal()  # here
    return [u.x * (1 - u.x) + 0.3 * u.x * kick, -u.y]


def seldom():
    return random.random() < 1e-9  # here


def draws_in_a_helper(t, u, p):
    return [-u.x * jnp.exp(u.y) * (2 if seldom() else 1), -u.y]


def draws_far_away(y, t, K):
    if y[0] > 1e9:
        return y * np.random.rand()  # here
    return -y


def draws_afresh(t, u, p):
    x, y = u
    kick = np.random.default_rng().normal()  # here
    return [kick - x, -y]


def draws_in_jax(t, u, p):
    key = jax.random.fold_in(jax.random.PRNGKey(0), jnp.int32(100 * t))  # here
    return jax.random.normal(key, (2,)) - u


def counts(t, u, p):
    CALLS[0] += 1
    return [1 / CALLS[0] - u.x, -u.y]  # here


def counts_with_an_iterator(t, u, p):
    step = next(TICKS)  # here
    return [step - u.x, -u.y]


class Tiring:
    calls = 0

    def rates(self, t, u, p):
        self.calls += 1
        if self.calls > 5000:  # here
            return [0, 0]
        return [-u.x, -u.y]


def logs(t, u, p):
    LOG.append(t)
    rate = 1 if len(LOG) < 5000 else 2  # here
    return -rate * u


def lags(t, u, p):
    before = LAST["x"]  # here
    LAST["x"] = u.x
    return [-before, -u.y]


def swallows(t, u, p):
    try:
        rate = CURVE(u.x) if u.x > 1e8 else 0  # here
    except Exception:
        rate = 0
    return [rate, -u.y]


def awaits_numpy(t, y, K):
    try:
        with np.errstate(divide="raise"):
            return 1 / y  # here
    except FloatingPointError:
        return 0 * y


def complex_result(t, u, p):
    z = u.x + 1j * u.y
    return [np.floor(z.real), np.arctan(z).real]  # here


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (past_a_parameter, "index 2 is out of bounds"),
        (past_a_jax_array, "index 2 is out of bounds"),
        (update_past_the_end, "index 2 is out of bounds"),
        (draws, "draws random numbers"),
        (draws_in_a_helper, "draws random numbers"),
        (draws_far_away, "draws random numbers"),
        (draws_afresh, "draws random numbers"),
        (draws_in_jax, "draws random numbers"),
        (counts, "depends on the calls before"),
        (counts_with_an_iterator, "depends on the calls before"),
        (Tiring().rates, "depends on the calls before"),
        (logs, "depends on the calls before"),
        (lags, "depends on the calls before"),
        (swallows, "np.interp"),
        (awaits_numpy, "awaits FloatingPointError"),
        (complex_result, "arctan takes no complex number"),
    ],
)
def test_a_refusal_has_its_cause_and_its_line(function, cause):
    with pytest.raises(sweep.InputError, match=rf"line \d+: .*{cause}.*\n.*# here$"):
        field(function, params={"K": [2.0, 5.0]})


def test_a_formula_is_held_to_the_same_truth():
    with pytest.raises(sweep.InputError, match=r"The output z fails at .*out of bounds"):
        field(lambda t, u, p: -u, params={"K": [2, 5]}, outputs={"z": lambda t, u, p: p.K[2]})


def test_a_log_of_calls_and_a_seeded_constant_are_no_fault():
    log, tally = [], {"calls": 0}

    def logged(t, u, p):
        tally["calls"] += 1
        log.append(tally["calls"])
        np.random.seed(3)
        return -np.random.rand() * np.random.default_rng(0).random() * u

    rate = np.random.RandomState(3).rand() * np.random.default_rng(0).random()
    assert_allclose(field(logged)(0, [1, 2]), [-rate, -2 * rate])
    assert 0 < tally["calls"] <= len(log)


@pytest.mark.parametrize(
    ("function", "state"),
    [
        (lambda y, z, k: -k * y + np.exp(-z), "y"),
        (lambda N, x, k: -k * N + np.exp(-x), "N"),
        (lambda y, x, k: -k * y + np.exp(-x), "N"),
        (lambda v, z, p: -p.k * v + jnp.exp(-z), "V"),
    ],
)
def test_a_state_is_never_taken_for_the_time(function, state):
    with pytest.raises(sweep.InputError, match="which of its first two arguments is the time"):
        field(function, {state: 0.0}, params={"k": 2.0})


def test_names_that_leave_the_order_open_are_warned_of():
    decay, options = {"N": 0.0}, {"params": {"k": 2.0}}
    with pytest.warns(UserWarning, match="a is the time and b the state"):
        assert field(lambda a, b, k: a - k * b, decay, **options)(7, [1]) == 5
    assert field(lambda x, y, k: x - k * y, decay, **options)(7, [1]) == 5


def test_an_except_branch_is_part_of_the_model():
    def shared(t, u, a=1.0):
        x, y = u
        try:
            share = x / (x + y)
        except ZeroDivisionError:
            share = 0.5
        return [a - share * x, 1 - y]

    point = fate(shared, {"x": 0.0, "y": 0.0})
    assert names(point.regime) == "sink"
    assert_allclose(point.state_mean, [(1 + 5**0.5) / 2, 1], rtol=1e-6)


def safe_log(x):
    try:
        return math.log(x)
    except ValueError:
        return -7.0


def positive(x):
    if x < 0:
        raise ArithmeticError
    return x


def guarded(t, u, p):
    rate = 3.0
    with contextlib.suppress(IndexError):
        rate = TABLE[int(t)]
    try:
        loss = positive(u.y)
    except ArithmeticError:
        loss = 9.0
    return [safe_log(u.x) * rate, loss]


def ratio(x, y):
    try:
        return x / y
    except ZeroDivisionError:
        return 4.0


def test_an_except_is_followed_in_a_helper_of_code_that_jax_could_trace():
    assert_allclose(field(lambda t, u, p: [ratio(u.x, u.y), jnp.exp(u.y)])(0, [0, 0]), [4, 1])


def test_code_for_jax_keeps_its_meaning():
    at = field(lambda t, u, p: [~(t > 5) * u.x, (p.a > 0).astype(float)], params={"a": 1})
    assert_allclose([at(1, [2, 0]), at(6, [2, 0])], [[2, 1], [0, 1]])
    single = field(lambda t, u, p: 1 - jnp.exp(jnp.asarray(u, jnp.float32) / 3))
    assert_allclose(single(0, [3, 0]), [1 - math.e, 0], rtol=1e-6)


def test_each_kind_of_except_is_followed():
    at = field(guarded)
    assert_allclose(at(1.5, [math.e, 2]), [2, 2])
    assert_allclose(at(2.5, [-1, -1]), [-21, 9])


def repeated(t, u, a=1.0):
    d = jnp.zeros(2).at[jnp.array([0, 0, 1])].add(jnp.array([a, -u[0], u[0] - u[1]]))
    return d if u[0] > 0 else 0 * d


def applied(t, u, a=1.0):
    d = jnp.asarray(u).at[0].apply(jnp.sin).at[np.array([1, 1])].multiply(u[0]).at[:].divide(2)
    return d if u[0] > 0 else d.at[1].min(a).at[::-1].get()


def capped(t, y, r=0.7):
    eaten = y[1] * min(1, y[0] / y[1])
    return [r * y[0] * (1 - y[0]) - 0.3 * eaten, 0.5 * eaten - 0.3 * y[1]]


def gompertz(t, y, K=2.0):
    return [y[0] * max(0, np.log(K / y[0])), max(np.sqrt(y[1]), 1)]


def stuart_landau(t, u):
    z = u[0] + 1j * u[1]
    dz = (1 + 2j - abs(z) ** 2) * z
    return [dz.real, dz.imag]


def kuramoto(t, theta, K=1.5):
    order = np.mean(np.exp(1j * theta))
    return 1 + K * np.abs(order) * np.sin(np.angle(order) - theta) + np.imag(order.conjugate())


def complex_in_jax(t, u, p):
    dz = jnp.exp(1j * u.x) / (2 + 1j * u.y)
    return [jnp.real(dz), jnp.imag(dz)]


def complex_in_python(t, u, K=1.5):
    z, w = complex(*u), np.zeros(2, complex)
    w[0], w[1] = cmath.sqrt(z + 5j) if u[0] > 0 else z**-2 * K, cmath.rect(K, u[1])
    return (np.array([[1, 1j], [2, 0.5]]) @ w).real + cmath.phase(z)


def vectorized(t, y, K=1.5):
    dy = np.empty((2, y.shape[1]))
    dy[0, :], dy[1, :] = y[1, :], -K * np.sin(y[0, :]) - y.sum(axis=0)
    return dy


def only_for_jax(t, u, p):
    total = jax.lax.fori_loop(0, 2, lambda i, total: total + (2 * u)[i], 0.0)
    return (2 * u).at[0].set(total)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "function",
    [
        *(repeated, applied, capped, gompertz, vectorized, only_for_jax),
        *(stuart_landau, kuramoto, complex_in_jax, complex_in_python),
    ],
)
def test_the_equations_give_the_functions_own_values(function):
    at = field(function)
    for x in ([0.3, 1.7], [-0.4, 2.5], [2.5, -0.1], [0.0, 0.0]):
        u = np.array(x)[:, None] if function is vectorized else np.array(x)
        with jax.enable_x64(True), contextlib.suppress(ZeroDivisionError):
            if function is complex_in_jax:
                expected = function(0, type("States", (), {"x": x[0], "y": x[1]}), None)
            else:
                expected = (
                    function(0, jnp.array(u), None) if function is only_for_jax else function(0, u)
                )
            assert_allclose(at(0, x), np.ravel(np.array(expected)), rtol=1e-12, atol=1e-15)


def test_repeated_indices_add_up():
    assert_allclose(fate(repeated, XY).state_mean, [1, 1], rtol=1e-6)


def test_a_capped_ratio_is_mapped():
    point = fate(capped, {"x": 1, "y": 0.5})
    assert names(point.regime) == "sink"
    assert_allclose(point.state_mean, [4 / 7, 20 / 21], rtol=1e-6)


def test_complex_numbers_give_their_cycle():
    point = fate(stuart_landau, {"x": 0.3, "y": 0})
    assert names(point.regime) == "limit_cycle"
    assert_allclose(point.period, np.pi, rtol=1e-5)


@pytest.mark.parametrize(
    "function",
    [
        lambda t, y, a=1.0: [(y[0] > 1) + (y[1] > 1) + (y[0] > 2), (a > 0) + (a > 0.5)],
        lambda t, y, a=1.0: [(y[0] > 1) + (y[1] > 1), jnp.exp(y[0])],
        lambda t, y, a=1.0: [(a > 0) + (a > 0.5), jnp.exp(y[0])],
        lambda y, t: 1.0 * ((y > 1) + (y[::-1] > 1) * (y > 0)) + np.sum(y > 1),
        lambda t, y: [(float(y[0]) > 1) + (float(y[1]) > 1), (y[0] > 40) + (y[1] > 40)],
    ],
)
def test_a_sum_of_conditions_is_as_in_scipy_and_is_warned_of(function):
    with pytest.warns(UserWarning, match=r"line \d+: two conditions are added"):
        at = field(function)
    for y in itertools.product([0.5, 3.0, 50.0], repeat=2):
        assert_allclose(at(0, y), np.array(function(t=0.0, y=np.array(y)), float), rtol=1e-6)


def test_a_map_needs_no_time():
    def ricker(N, r=2.2, K=1.0):
        return N * np.exp(r * (1 - N / K))

    point = fate(ricker, {"N": 0.3}, discrete=True, outputs={"half": lambda N, K: N / (2 * K)})
    assert names(point.regime) == "limit_cycle" and point.period == 2
    assert_allclose(point.output_mean, 0.5, rtol=1e-6)
    with pytest.raises(sweep.InputError, match="the time and the state"):
        field(ricker, {"N": 0.3})


@pytest.mark.parametrize(
    "henon",
    [
        lambda u: [1 - 1.4 * u[0] ** 2 + u[1], 0.3 * u[0]],
        lambda u, p: [1 - p.a * u.x**2 + u.y, p.b * u.x],
        lambda here, a, b: [1 - a * here[0] ** 2 + here[1], b * here[0]],
        lambda n, u, a, b: [1 - a * u[0] ** 2 + u[1], b * u[0]],
    ],
)
def test_ways_to_write_a_map(henon):
    params = {"a": 1.4, "b": 0.3} if henon.__code__.co_argcount > 1 else None
    assert_allclose(field(henon, params=params, discrete=True)(0, [2, 3]), [-1.6, 0.6])


def reporting(t, y):
    try:
        return [y[0] / y[1], math.log(y[0])]
    except Exception as error:
        raise RuntimeError(f"at t = {t}") from error


@pytest.mark.parametrize(
    ("function", "plain"),
    [
        (reporting, lambda t, y: [y[0] / y[1], np.log(y[0])]),
        (
            lambda t, y: [min(1, y[0] / y[1]) if y[1] > 0 else 0.0, y[0]],
            lambda t, y: [np.minimum(1, y[0] / y[1]) if y[1] > 0 else 0.0, y[0]],
        ),
    ],
)
def test_what_makes_no_difference_leaves_the_hash_of_a_cube_as_it_is(function, plain):
    plans = (plan_for(sweep.model(states=XY)(one), Changes()) for one in (function, plain))
    assert len({structure_of(plan).equations.identity for plan in plans}) == 1
