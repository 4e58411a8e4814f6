"""Every rule of the SIMD back end, against JAX itself and against the C library."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.special
from jax import lax
from numpy.testing import assert_allclose, assert_array_equal

from sweep._backend import jaxprs
from sweep._backend.simd import machine, rows, translate
from sweep._backend.simd.ir import Unsupported
from sweep._backend.table import Layout, pack_many
from sweep._backend.task import Task, numerics

pytestmark = pytest.mark.quick
SPECIAL = [0.0, -0.0, np.inf, -np.inf, np.nan, 1.0, -1.0, 2.0, -2.0, 0.5, -0.5, 2.5, 3.0, -3.0]
EXTREME = [
    5e-324,
    -5e-324,
    1e-310,
    2.3e-308,
    1.7e308,
    -1.7e308,
    709.7,
    710.4,
    -745.0,
    1e22,
    2.0**53,
]


@pytest.fixture(autouse=True)
def _float64():
    with numerics(), np.errstate(all="ignore"):
        yield


def simd(function, *columns, **width):
    task = Task("test", lambda _, point: function(*point), **width)
    built = machine.build(task, Layout.of_one(()), Layout.of_many(columns), machine.host())
    table = machine.Loaded(built)(np.zeros(0), pack_many(columns), lambda: None)
    return built.results.unpack(table)


def agrees_with_jax(function, *columns, rtol=1e-12):
    # Point by point, since under vmap every lane would take every branch.
    each = lax.map(lambda point: function(*point), [np.moveaxis(x, -1, 0) for x in columns])
    expected = jax.tree.map(lambda leaf: np.moveaxis(leaf, 0, -1), each)
    for ours, theirs in zip(
        *map(jax.tree.leaves, (simd(function, *columns), expected)), strict=True
    ):
        assert ours.dtype == theirs.dtype
        assert_allclose(ours, theirs, rtol=rtol, atol=1e-13 if rtol else 0)


def spread(seed, count=4000):
    random = np.random.default_rng(seed)
    decades = random.choice([0.5, 3, 20, 300], count) * random.uniform(-1, 1, count)
    return random.choice([-1, 1], count) * 10**decades


def pairs(values, seed):
    grid = np.array(list(itertools.product(values, values))).T
    return np.concatenate([grid, [spread(seed), spread(seed + 1)]], axis=1)


FUNCTIONS = {
    **{name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "cbrt")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp2")},
    **{"a" + name: getattr(np, "arc" + name) for name in ("sin", "cos", "tan")},
    **{"a" + name: getattr(np, "arc" + name) for name in ("sinh", "cosh", "tanh")},
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "erf": scipy.special.erf,
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_are_right_to_rounding_on_every_kind_of_number(name):
    """XLA flushes subnormals to zero, so here the oracle is NumPy."""
    x = np.concatenate([SPECIAL, EXTREME, spread(0), np.arange(200) * np.pi / 2])
    assert_allclose(simd(getattr(lax, name), x), FUNCTIONS[name](x), rtol=1e-15, atol=1e-323)


@pytest.mark.parametrize(
    ("ours", "theirs", "rtol"),
    [
        (lax.pow, np.power, 2e-15),
        (lax.rem, np.fmod, 0),
        (lax.atan2, np.arctan2, 1e-15),
        (lax.nextafter, np.nextafter, 0),
        (lax.max, np.maximum, 0),
        (lax.min, np.minimum, 0),
    ],
)
def test_functions_of_two_numbers(ours, theirs, rtol):
    x, y = pairs(SPECIAL + EXTREME, 1)
    assert_allclose(simd(ours, x, y), theirs(x, y), rtol=rtol, atol=1e-323)


def test_whole_powers_of_whole_numbers_are_exact():
    x, y = np.array(list(itertools.product(range(-12, 13), range(8))), float).T
    assert_array_equal(simd(lax.pow, x, y), x**y)


def exact_arithmetic(x, y):
    i, j = x.astype(np.int32), y.astype(np.int32)
    flags = x < y, x <= y, x > y, x >= y, x == y, x != y, jnp.isfinite(x), (x < 0) < (y < 0)
    return (
        *flags,
        (flags[0] & flags[6]) | (~flags[4] ^ flags[7]),
        (x + y, x - y, -x, abs(x), jnp.sign(x), jnp.floor(x), jnp.ceil(x), jnp.round(x)),
        (lax.round(x), lax.clamp(-1.0, x, y), jnp.maximum(x, 1.0), jnp.minimum(np.nan, x)),
        (lax.stop_gradient(x), jnp.array(x, copy=True), x.astype(bool), flags[0] * 1.0),
        (i + j, i - j, i * j, lax.div(i, j), lax.rem(i, j), abs(i), jnp.sign(i), i & j, ~i),
        (i << 3, i >> 2, lax.shift_right_logical(i, np.int32(1)), i.astype(np.int64), i * 0.5),
        lax.select_n(jnp.clip(i, 0, 2), x, y, -x),
        lax.bitcast_convert_type(x + 0.5, np.int64) >> 52 & 2047,
    )


def test_exact_arithmetic_agrees_with_jax():
    agrees_with_jax(exact_arithmetic, *pairs(SPECIAL, 2), rtol=0)


TYPES = (np.float64, np.float32, np.int64, np.int32, np.uint32, bool)
EDGES = [
    sign * (2.0**bits + near)
    for bits in (24, 31, 32, 63, 128)
    for near in (-1, -0.5, 0, 1)
    for sign in (1, -1)
]


def test_every_conversion_agrees_with_jax_out_of_range_too():
    def conversions(x):
        return [x.astype(first).astype(then).astype(float) for first in TYPES for then in TYPES]

    x = np.concatenate([SPECIAL, EDGES, [1e300, -1e300, -0.9], np.round(spread(4, 200), 3)[:100]])
    # One step at a time, since XLA drops the middle of some chains of conversions.
    assert_array_equal(simd(conversions, x), conversions(jnp.asarray(x)))


def test_whole_numbers_wrap_round_as_in_jax():
    def wrapping(x, y):
        i, j = x.astype(np.uint32), y.astype(np.uint32)
        v, big = jnp.stack([i, j, i]), lax.full((), 2**31 - 1, np.int32)
        results = (
            *(i + j, i - j, i * j, -i, ~i, i**3, lax.div(i, j), lax.rem(i, j), i << 5, i >> 5),
            *(lax.shift_right_arithmetic(i, np.uint32(3)), v @ v, jnp.cumsum(v), jnp.cumprod(v)),
            *(v.sum(dtype=np.uint32), v.prod(dtype=np.uint32), v.at[0].add(j), v.at[1].mul(i)),
            *(big + big < 0, (big.astype(np.int64) * 3).astype(np.int32) // 7),
        )
        return [each.astype(float) for each in results]

    agrees_with_jax(wrapping, *pairs(SPECIAL + EDGES[8:24], 6)[:, :1000], rtol=0)


def test_single_precision_agrees_with_jax():
    def exact(x, y):
        x, y = x.astype(np.float32), y.astype(np.float32)
        steps = lax.bitcast_convert_type(
            jnp.nan_to_num(lax.nextafter(x, y), posinf=np.inf), np.int32
        )
        results = lax.rem(x, y), x + y, jnp.round(x), lax.round(x), jnp.ceil(x), lax.max(x, y)
        return [each.astype(float) for each in (steps, *results, jnp.sign(x), jnp.isfinite(x))]

    def rounded(x, y):
        x, y = x.astype(np.float32), y.astype(np.float32)
        results = [getattr(lax, name)(x) for name in FUNCTIONS] + [x**y, x / y, lax.atan2(x, y)]
        return [each.astype(float) for each in results]

    agrees_with_jax(exact, *pairs([*SPECIAL, 3.4e38, -3.4e38, 0.1, 2.0**24], 0)[:, :324], rtol=0)
    agrees_with_jax(rounded, *pairs([*SPECIAL, 0.1, 30.0, 200.0], 0)[:, :289], rtol=1e-5)


def rounded_arithmetic(x, y):
    branch = jax.grad(lambda x: lax.cond(y > 0, jnp.sin, jnp.negative, x))(x)
    slope = jax.grad(lambda x: x * x + jnp.sin(x))(x)
    return x * y, x / y, x**0, x**5, x**-2, jnp.square(x), x % y, slope, jax.nn.relu(x), branch


def special_functions(x, y):
    single = (x.astype(np.float32) + jnp.exp(y.astype(np.float32))).astype(float)
    return lax.lgamma(x), lax.erfc(x), lax.pow(x, y.astype(np.int32)), single


def test_rounded_arithmetic_agrees_with_jax():
    x, y = np.random.default_rng(3).normal(size=(2, 500)) * 3
    agrees_with_jax(rounded_arithmetic, np.r_[x, SPECIAL], np.r_[y, SPECIAL[::-1]])
    agrees_with_jax(special_functions, x, y, rtol=1e-4)


def moving(m, v, k):
    n = len(v)
    return (
        (m.T, m[::-1], m[1:, ::2], m.reshape(-1), m.T.reshape(-1)[1:], jnp.broadcast_to(v, (2, n))),
        (jnp.concatenate([m, v[None]]), jnp.stack([v, 2 * v], 1), jnp.unstack(m)[1], jnp.eye(n)),
        (jnp.split(m + 1, [1], 1), jnp.tile(v, 2), lax.pad(v, 7.0, [(1, 2, 1)]), jnp.roll(v, 1)),
        (m[k], v[k], m[:, k], m[k, k], lax.dynamic_slice(m, (k, 1), (2, 1)), jnp.diagonal(m)),
        (v[np.array([1, 0, 1])], m[np.array([1, 0])], jnp.take(v, jnp.stack([k, k + 1]))),
        jnp.asarray(np.arange(n * n) ** 2.0)[k],
        (lax.dynamic_update_slice(m, v[None, :2], (k, k)), jnp.take_along_axis(m, (m > 0) * 1, 1)),
        (v.at[1].set(5.0), m.at[0].add(v), m.at[:, 1].mul(v), v.at[np.array([0, 0, n])].add(1.0)),
        (
            v.at[0].min(0.0),
            v.at[0].max(0.0),
            v.at[1].subtract(v[0]),
            m * np.arange(n * n).reshape(n, n),
        ),
    )


def combining(m, v, k):
    return (
        (
            m.sum(),
            m.sum(0),
            m.prod(1),
            m.max(),
            m.min(1),
            (m > 0).all(0),
            (m > 2).any(),
            v[:0].sum(),
        ),
        (m @ m, m @ v, v @ m, v @ v, jnp.einsum("ij,ij->i", m, m), jnp.outer(v, v) @ (m > 0)),
        (v.argmax(), m.argmin(0), jnp.where(v > 0, np.nan, v).argmin()),
        (jnp.cumsum(m, 1), jnp.cumprod(v), lax.cummax(v, reverse=True), lax.cummin(v)),
        (jnp.interp(v[0], np.linspace(-2, 2, 50), np.sin(np.arange(50))), jax.nn.softmax(v)),
        jnp.searchsorted(np.arange(-2.0, 3), v[0]),
    )


def heavy(v):
    for _ in range(8):
        v = jnp.tanh(v) + jnp.cos(v[::-1])
    return v, 2 * v


def branching(m, v, k):
    def swap(carry):
        i, a, b, x = carry
        return i + 1, b.T + 1, a, lax.cond(x[0] > 0, lambda: x - a[0], lambda: x + 1)

    def nested(x):
        return lax.while_loop(lambda y: abs(y).max() > 0.1, lambda y: y / 2, x)

    def row_by_row(i, total):
        return total + m[i] * v[i]

    once = jax.jit(heavy)
    return (
        lax.while_loop(lambda carry: carry[0] < k, swap, (0, m, 2 * m, v)),
        lax.switch(k, [lambda: m, lambda: nested(m), lambda: m @ m]),
        # Lanes that do not take a branch must not be held in its loop.
        lax.cond(k > 0, lambda: lax.while_loop(lambda i: i != 0, lambda i: i - 1, k), lambda: k),
        [lax.fori_loop(0, len(v), row_by_row, v, unroll=unroll) for unroll in (1, True)],
        [lax.scan(lambda c, x: (c + x, c * x), v, m, reverse=True, unroll=u) for u in (1, True)],
        (once(once(v)[0])[1], once(v + 1)[0], lax.map(once, m), jax.checkpoint(jnp.sin)(v)),
    )


@pytest.mark.parametrize(
    "size", [3, 7, 40], ids=["unrolled", "matrices in memory", "all in memory"]
)
@pytest.mark.parametrize("function", [moving, combining, branching])
def test_arrays_agree_with_jax(function, size):
    random, points = np.random.default_rng(size), 21
    m, v = random.normal(size=(size, size, points)), random.normal(size=(size, points))
    agrees_with_jax(function, m, v, random.integers(-2, 6, points), rtol=1e-9)


def through_rows(m, v, k):
    token = rows.write(jnp.zeros(()), k, (m, v))
    token = rows.write(token, k + 1, (2 * m, 2 * v))
    a_lap_later = k + 1 + rows.most_rows(m.size + v.size)
    return rows.read(token, k, (m, v)), rows.read(token, a_lap_later, (m, v))


@pytest.mark.parametrize("size", [3, 7])
def test_each_lane_reads_back_its_own_rows(size):
    random, points = np.random.default_rng(size), 37
    m, v = random.normal(size=(size, size, points)), random.normal(size=(size, points))
    found = jax.tree.leaves(simd(through_rows, m, v, random.integers(0, 6, points)))
    for ours, written in zip(found, (m, v, 2 * m, 2 * v), strict=True):
        assert_array_equal(ours, written)


def test_every_rule_is_checked_here():
    matrix = np.ones((3, 3)), np.ones(3), 1
    traced = [jaxprs.trace(f, *matrix)[0] for f in (moving, combining, branching, through_rows)]
    for function in (exact_arithmetic, rounded_arithmetic, special_functions):
        traced.append(jaxprs.trace(function, 1.0, 1.0)[0])
    met = {step.primitive.name for jaxpr in traced for step in jaxprs.every_equation(jaxpr)}
    assert translate.RULES.keys() - met - FUNCTIONS.keys() <= {
        "atan2",
        "nextafter",
        "copy",
        "empty",
        "empty2",
    }


def test_fewer_lanes_give_the_same_bits():
    x = spread(5, 37)
    assert_array_equal(simd(jnp.exp, x, alone=True), simd(jnp.exp, x, light=True))


def test_an_unknown_primitive_is_named():
    with pytest.raises(Unsupported, match="sort"):
        simd(jnp.sort, np.ones((3, 2)))
