"""Several starts at each point, against attractors known from theory and from the papers."""

import numpy as np
import xarray as xr
from helpers import SMALL

import sweep
from sweep._analysis import multistability


def run(model, axes=None, **options):
    return sweep.run(model, axes, progress=False, **options)


def counts(cube):
    return cube.n_attractors.values.ravel().tolist()


def test_harvest_effort_removes_one_of_two_sinks():
    # The prey-free sink is lost in a fold at E = 0.2070181.
    axes = {"E": [0.11, 0.2, 0.21, 0.25], "k1": [2.37]}
    cube = run("harvesting_fear", axes, preset="set2", starts=16)
    assert counts(cube) == [2, 2, 1, 1]
    assert (cube.share.sel(outcome="extinction") == 1).all()
    assert "2 attractors coexist" in " ".join(cube.sweep.explain(E=0.11).text.split())
    assert "coexist" not in cube.sweep.explain(E=0.25).text


def test_a_sink_too_small_to_hit_is_found_by_solving():
    # Cycles exist between folds at 0.6943974 and 1.6479412, and the focus is unstable between
    # subcritical Hopf points at 0.7019564 and 1.6396527.
    k = [0.69, 0.695, 0.7, 0.70195, 0.703, 1.0, 1.6396, 1.6397, 1.645, 1.66, 2.5]
    cube = run("holling4_fear", {"k": k, "r": [18]}, starts=4)
    assert counts(cube) == [1, 2, 2, 2, 1, 1, 1, 2, 2, 1, 1]
    assert cube.share.sel(k=0.70195, outcome="limit_cycle") == 1


def test_a_sink_far_from_every_start_is_found_on_the_boundary():
    # The predator cannot invade x = 280 below A0 = 0.090625, however strong the fear.
    cube = run("additional_food", {"k": [1, 7, 12], "A0": [0.08, 0.09, 0.091]}, starts=2)
    assert counts(cube) == [2, 2, 1] * 3


def test_a_missing_population_makes_no_attractor():
    cube = run("holling4_fear", {"k": [0.25], "r": [18], "initial_y": [0, 0.5]}, starts=8)
    assert cube.sweep.mask("extinction").values.ravel().tolist() == [True, False]
    assert counts(cube) == [1, 1]


def test_counts_ignore_tiles_and_blocks_and_leave_the_verdicts_alone(monkeypatch):
    cube = run("additional_food", SMALL, starts=5)
    np.testing.assert_allclose(cube.share.sum("outcome"), 1)
    plain = cube.drop_vars(["n_attractors", "share", "outcome"])
    xr.testing.assert_equal(plain, run("additional_food", SMALL))
    monkeypatch.setattr(multistability, "_VALUES_AT_ONCE", 700)
    xr.testing.assert_equal(cube, run("additional_food", SMALL, starts=5, tile_size=35))


def test_the_cusp_has_two_sinks_between_its_folds_at_any_scale():
    model = {"equations": {"x": "s*(r + x/s - (x/s)^3)"}, "initial": {"x": 0}}
    r = np.linspace(-0.6, 0.6, 24)
    cube = run(model, {"s": [1e-8, 1, 1e9], "r": r}, starts=8)
    assert (cube.n_attractors == 1 + (np.abs(r) < 2 / 27**0.5)).all()


def test_nested_cycles_are_two_and_a_neutral_family_is_one():
    # The radius is attracted to 1 and 2, or with g = 0 to nothing.
    growth = "g*(1 - x^2 - y^2)*(2 - x^2 - y^2)*(4 - x^2 - y^2)/(1 + x^2 + y^2)^3"
    model = {"equations": {"x": f"x*{growth} - y", "y": f"y*{growth} + x"}}
    cube = run(model, {"g": [1, 0]}, initial={"x": 0.5, "y": 0}, starts=16)
    assert counts(cube) == [2, 1]


def test_starts_keep_a_conserved_total_and_a_line_of_sinks_is_one():
    equations = {"S": "w*R - b*S*I", "I": "b*S*I - I", "R": "I - w*R"}
    model = {"equations": equations, "populations": ["I"]}
    axes = {"b": [0.8, 3], "w": [0.2, 0]}
    cube = run(model, axes, initial={"S": 0.99, "I": 0.01, "R": 0}, starts=16)
    assert counts(cube) == [1, 1, 1, 1]
    # The disease persists if b times the total exceeds 1, and immunity wanes.
    assert cube.share.sel(outcome="sink").values.tolist() == [[0, 0], [1, 0]]


def test_a_state_with_no_negative_side_is_not_failed_for_it():
    model = {"equations": {"u": "a/(1 + v^2.5) - u", "v": "a/(1 + u^2.5) - v"}}
    cube = run(model, {"a": [1, 5]}, initial={"u": 1, "v": 0.5}, starts=16)
    assert counts(cube) == [1, 2]
    assert (cube.share.sel(outcome="sink") == 1).all()


def test_lorenz_chaos_is_counted_once_and_beside_its_two_sinks():
    # The strange attractor appears at r = 24.06, and the two sinks turn unstable at 24.74.
    model = {"equations": {"x": "10*(y - x)", "y": "x*(r - z) - y", "z": "x*y - 8*z/3"}}
    cube = run(model, {"r": [0.5, 10, 24.5, 28]}, initial={"x": 1, "y": 1, "z": 25}, starts=12)
    assert counts(cube) == [1, 2, 3, 1]
    assert cube.share.sel(r=28, outcome="chaos") == 1
