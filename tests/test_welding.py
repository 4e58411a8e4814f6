"""Welded kernels know every operation that they admit, and other models do without them."""

import jax.numpy as jnp
import numpy as np
import oracle
import pytest
from helpers import names
from numpy.testing import assert_allclose

import sweep
from sweep._engine import kernels, pool

pytestmark = pytest.mark.hasty


def plain(xp, x, y):
    pair = xp.concatenate([xp.stack([x, y]), xp.ones(1)]).reshape(3, 1)[:2, 0]
    first, second = (part[0] for part in xp.split(pair, 2))
    never = ((x < 0) | (x <= -1) | (y == -1)) & ~((x > 0) & (x >= 0) & (y != 0))
    smooth = xp.exp(-x) + xp.expm1(-y) + xp.log(1 + x) + xp.log1p(y) + xp.sqrt(1 + x**2)
    smooth += xp.sin(first) * xp.cos(second) + xp.tanh(x) + (1 + y) ** 0.3 + xp.square(y) / 9
    bent = xp.abs(-1 - x) * xp.sign(1 + y) + xp.maximum(x, -1) - xp.minimum(y, 100)
    return xp.where(never, 0.0, smooth + bent) + never * 1.0


def not_plain(xp, x, y):
    return xp.sort(xp.stack([x + 100, y]))[0] + xp.stack([x, y]) @ xp.stack([y, x])


def field(xp, effect, x, y, capacity):
    eaten = x * y / (1 + x) * (1 + 0.01 * effect(xp, x, y))
    return x * (1 - x / capacity) - eaten, eaten - 0.5 * y


@pytest.mark.parametrize("effect", [pytest.param(plain, marks=pytest.mark.quick), not_plain])
def test_either_kind_of_model_agrees_with_scipy(effect, monkeypatch):
    welds, welded = [], pool.welded
    for module in (kernels, pool):
        monkeypatch.setattr(module, "welded", lambda *args: welds.append(1) or welded(*args))
    monkeypatch.setattr(kernels.compiling, "_load", lambda *_: None)

    @sweep.model(states={"x": 1.0, "y": 0.5}, params={"K": 2.0})
    def model(t, u, p):
        return field(jnp, effect, *u, p.K)

    cube = sweep.run(model, {"K": [1.5, 4.0]}, workers=6, device="cpu")
    assert bool(welds) == (effect is plain)
    assert list(names(cube.regime)) == ["sink", "limit_cycle"]
    for capacity in cube.K.values:
        tail = oracle.tail(lambda t, u, K=capacity: field(np, effect, *u, K), [1, 0.5], 500, 40)
        point = cube.sel(K=capacity)
        assert_allclose(point.state_min, tail.low, rtol=1e-3)
        assert_allclose(point.state_max, tail.high, rtol=1e-3)
        assert_allclose(point.period.fillna(0), tail.period, rtol=1e-4)
