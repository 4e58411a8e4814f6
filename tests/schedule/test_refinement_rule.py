"""The rule of refinement on maps in closed form, each made to slip past a weaker rule."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from sweep._codes import Regime
from sweep._schedule.refinement.halving import refine
from sweep._schedule.refinement.lattice import Lattice
from sweep._schedule.refinement.likeness import Likeness
from sweep._spec.grid import Axis, Tiling

SIDE = np.linspace(0, 1, 515)
"""Its first lattice is every eighth point, with a last cell of two."""


def verdicts(u, regime=Regime.SINK, mean=1.0, low=None, exponent=-1.0, period=np.nan, **more):
    def full(value):
        return np.broadcast_to(value, u.shape).copy()

    regime, low = full(regime).astype(np.int8), mean if low is None else low
    states = {"state_min": low, "state_mean": mean, "state_max": 2 * mean - low}
    return {
        "regime": regime,
        "attractor": regime,
        "steps": full(7),
        **{name: full(value)[None] for name, value in states.items()},
        **{k: full(v) for k, v in {"exponent": exponent, "period": period, **more}.items()},
    }


def refined(world, axes, tile_size=10**7, discrete=False):
    lattice = Lattice([Axis(str(i), values) for i, values in enumerate(axes)])
    likeness = Likeness(discrete, 1e-6, np.ones(1))
    tiling, cube = Tiling.of(tuple(map(len, axes)), tile_size), {}

    def compute(indices):
        return world(*(values[at] for values, at in zip(axes, indices, strict=True)))

    for region in map(tiling.region, range(len(tiling))):
        for name, values in refine(lattice, likeness, region, compute).items():
            whole = cube.setdefault(name, np.empty(values.shape[:-1] + tiling.shape, values.dtype))
            whole[(..., *region)].flat = values
    return cube


def assert_true_to(world, axes, cube):
    inferred = cube["inferred"]
    assert_array_equal(cube["steps"], np.where(inferred, 0, 7))
    for name, truth in world(*np.meshgrid(*axes, indexing="ij")).items():
        assert_array_equal(cube[name][..., ~inferred], truth[..., ~inferred])
        if name != "steps":
            assert_allclose(cube[name], truth, rtol=1.5e-3, atol=0, err_msg=name)
            assert np.mean(abs(cube[name] - truth) > 1e-3 * abs(truth)) < 1e-5, name


def cycles(u, **figures):
    return verdicts(u, Regime.LIMIT_CYCLE, **{"low": 0.5, "period": 2 * np.pi} | figures)


def band_between_two_hopf_lines(u, v):
    """Three points wide, and midway between two lines of the first lattice."""
    growth = (1.5 / 514) ** 2 - (u - 260 / 514) ** 2
    return verdicts(u, np.where(growth > 0, Regime.LIMIT_CYCLE, Regime.SINK), exponent=growth)


WORLDS = {
    "unseen band": band_between_two_hopf_lines,
    "silent slanted band": lambda u, v: verdicts(u, 1 * (abs(u - 0.7 * v - 0.1) < 0.003)),
    "silent wedge": lambda u, v: verdicts(u, 1 * (abs(u - 0.4 - 0.3 * v) < 0.05 * (v - 0.3))),
    "island of a cell": lambda u, v: verdicts(u, 1 * (np.hypot(u - 0.506, v - 0.506) < 0.012)),
    "edge alone": lambda u, v: verdicts(u, 1 * (u == 0), mean=1.0 + (v == 1)),
    "kink": lambda u, v: verdicts(u, exponent=-1 - abs(u - v**2)),
    "node to focus": lambda u, v: verdicts(u, exponent=np.sqrt(np.maximum(u - v / 3, 0)) - 2),
    "small jump": lambda u, v: verdicts(u, mean=1 + u + 0.004 * (u > 0.2 + v / 2)),
    "figure through zero": lambda u, v: verdicts(u, mean=np.sin(3 * u + 0.01) - v),
    "figure that is zero": lambda u, v: verdicts(u, mean=np.maximum(u - v / 2 - 0.2013, 0)),
    "deep trough": lambda u, v: cycles(u, low=np.exp(-1 - 600 * u * v)),
    "trough below zero": lambda u, v: cycles(u, low=u - v / 3 - 0.3001),
    "counts": lambda u, v: cycles(u, peaks=(2000 + 3 * u + v).astype(np.int32)),
}


@pytest.mark.parametrize("name", WORLDS)
def test_a_map_is_right_from_a_fraction_of_its_points(name):
    cube = refined(WORLDS[name], [SIDE, SIDE])
    assert_true_to(WORLDS[name], [SIDE, SIDE], cube)
    assert cube["inferred"].mean() > 0.8


def test_the_period_of_a_map_is_a_count_and_that_of_a_forced_flow_is_kept_exactly():
    def adding(u):
        return cycles(u, period=np.floor(5000 + 9 * u))

    line = [np.linspace(0, 1, 5000)]
    assert_array_equal(refined(adding, line, discrete=True)["period"], adding(*line)["period"])
    assert (refined(cycles, [line[0] ** 1.3])["period"] == 2 * np.pi).all()


@pytest.mark.parametrize("regime", ["chaos", "quasiperiodic", "undecided", "failed"])
def test_what_may_hide_a_window_is_never_inferred(regime):
    def world(u, v):
        is_window = np.hypot(u - 0.755, v - 0.755) < 0.003
        return verdicts(u, np.where((u > 0.5) & ~is_window, Regime[regime.upper()], Regime.SINK))

    cube = refined(world, [SIDE, SIDE])
    assert_true_to(world, [SIDE, SIDE], cube)
    assert not cube["inferred"][SIDE > 0.5].any() and cube["inferred"].mean() > 0.4


def test_noise_about_zero_is_no_change_but_noise_in_a_figure_is_computed():
    def world(u, v):
        noise = np.random.default_rng(len(u)).normal(size=u.shape)
        return verdicts(u, mean=np.where(u < 0.5, 1e-20 * noise, 1 + 0.01 * noise))

    cube = refined(world, [SIDE, SIDE])
    assert cube["inferred"][SIDE < 0.45].mean() > 0.95
    assert not cube["state_mean"][0][SIDE < 0.45][cube["inferred"][SIDE < 0.45]].any()
    assert cube["inferred"][SIDE > 0.5].mean() < 0.01


def ball(*places):
    distance = sum((i + 1) * u**2 for i, u in enumerate(places)) - 0.7001
    outside = distance > 0
    low = 1 - np.sqrt(distance * outside) / 4
    return verdicts(distance, 1 * outside, 1 + places[0], low * (1 + places[0]), -abs(distance))


def test_axes_may_be_uneven_falling_shuffled_or_many():
    chance = np.random.default_rng(0)
    for axes in (
        [np.sort(chance.random(700)), np.geomspace(1, 1e-4, 300)],
        [np.r_[SIDE[:200] / 9, 0.8 + SIDE[:99]], chance.permutation(SIDE[::9])],
        [SIDE[::5], SIDE[::7], SIDE[::4]],
        [SIDE[:1], SIDE, SIDE[:3], SIDE[:2]],
    ):
        cube = refined(ball, axes)
        assert_true_to(ball, axes, cube)
        assert cube["inferred"].mean() > 0.4


@pytest.mark.parametrize("length", [64, 125, 126, 127, 250, 253, 1000, 4000, 10**5])
def test_a_plane_starts_from_at_least_64_points_each_way(length):
    lattice = Lattice([Axis(name, np.linspace(0, 1, length)) for name in "uv"])
    for window in lattice.way_to([slice(0, length)] * 2)[0]:
        assert len(window) >= 64 and (window[0], window[-1]) == (0, length - 1)


@settings(max_examples=12)
@given(st.lists(st.integers(1, 400), min_size=1, max_size=2), st.integers(2, 40))
def test_any_tiling_gives_the_same_bits(shape, tiles):
    axes = [np.linspace(0, 1, length) ** 1.1 for length in (shape[0] + 125, *shape[1:])]
    whole = refined(ball, axes)
    for name, values in refined(ball, axes, whole["regime"].size // tiles).items():
        assert values.tobytes() == whole[name].tobytes(), name
