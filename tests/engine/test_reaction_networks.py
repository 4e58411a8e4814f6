"""What chemical networks ask of the engine: spent species, empty starts and wide scales."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from helpers import extinct, names
from numpy.testing import assert_allclose
from scipy.integrate import quad

import sweep
from sweep._engine.stepping.solvers import Rodas4


def point(equations, initial, **options):
    return sweep.run({"equations": equations, "initial": initial}, progress=False, **options)


def test_an_implicit_step_keeps_a_spent_species_clear_of_its_products_rounding():
    def network(t, y, _):
        return jnp.stack([-0.01 * y[0], 731 * y[0] + 0.7 * y[2] - 1.3 * y[1], 0.3 - 0.9 * y[2]])

    with jax.enable_x64(True):
        start = jnp.array([1e-150, 0.4, 0.8])
        end = Rodas4().step(diffrax.ODETerm(network), 0.0, 3.0, start, None, None, False)[0]
    assert_allclose(np.asarray(end)[0], 1e-150 * np.exp(-0.03), rtol=1e-8)


def test_an_absent_population_feeds_nothing():
    found = point({"R": "R*(2 - R - X)", "X": "0.1*R - 0.075*X"}, {"R": 0, "X": 0})
    assert (names(found.regime), extinct(found)) == ("extinction", ["R"])
    assert found.state_max.values.tolist() == [0, 0]


def test_an_absent_population_seeds_nothing_that_could_grow():
    equations = {"P": "P*(1 - P)", "mutant": "mutant*(1 - mutant) + P", "z": "1 - z"}
    found = point(equations, {"P": 0, "mutant": 0, "z": 0.5})
    assert_allclose(found.state_mean, [0, 0, 1], atol=0)


def test_a_trajectory_passes_an_inflow_that_begins_as_rounding_noise():
    model = {"equations": {"x": "1", "y": "x^40 + (1 - 1/(1 + x^4))"}, "initial": {"x": 0, "y": 0}}
    course = sweep.simulate(model, [0, 0.5, 1])
    exact = [quad(lambda x: x**40 + x**4 / (1 + x**4), 0, end)[0] for end in (0, 0.5, 1)]
    assert_allclose(course.y, exact, rtol=1e-8)


def test_a_long_chain_behind_an_absent_population_is_empty():
    chain = {f"m{i + 1}": f"2*m{i} - m{i + 1}" for i in range(5)}
    equations = {"x": "x*(1 - x) - x*m5", "m0": "-m0", **chain}
    found = point(equations, dict.fromkeys(equations, 0) | {"x": 0.1, "m5": 1e-150})
    assert names(found.attractor) == "sink"
    assert_allclose(found.state_mean, [1, 0, 0, 0, 0, 0, 0], atol=0)


def test_a_signed_state_rises_from_zero_through_the_smallest_numbers():
    model = {"equations": {"x": "1 - x", "y": "-x^90 - y"}, "initial": {"x": 0, "y": 0}}
    assert_allclose(sweep.simulate(model, [0, 60]).y[-1], -1, rtol=1e-8)


def test_fed_species_rest_far_below_their_peaks():
    equations = {"A": "3e-12 + 1e4*B - 1.3e4*A", "B": "1.3e4*A - 1e4*B - 0.7*B"}
    found, b = point(equations, {"A": 1, "B": 0}), 3e-12 / 0.7
    assert names(found.regime) == "sink"
    assert_allclose(found.state_mean, [(1e4 + 0.7) * b / 1.3e4, b], rtol=1e-8)


def test_a_running_total_counts_every_turn_of_a_slow_spiral():
    spiral = {"x": "-0.004*(x - 1) - (y - 1)", "y": "(x - 1) - 0.004*(y - 1)"}
    found = point(spiral | {"total": "(x - 1)^2 + (y - 1)^2"}, {"x": 1.5, "y": 1, "total": 0})
    assert_allclose(found.state_mean, [1, 1, 0.5**2 / (2 * 0.004)], rtol=1e-4)


def test_a_spiral_ends_at_its_own_place_on_a_line_of_equilibria():
    growth = "(1 - prey/1000 - twin/1000 - 0.5*hunter)"
    equations = {"prey": f"prey*{growth}", "twin": f"twin*{growth}"}
    found = point(
        equations | {"hunter": "0.2*hunter*(prey/10 - 1)"}, {"prey": 18, "twin": 2, "hunter": 1}
    )
    assert names(found.regime) == "sink"
    assert_allclose(found.state_mean[:2], [10, 10 * 2 / 18], rtol=1e-5)


def test_the_trace_of_a_spent_dose_does_not_hide_slow_growth():
    equations = {"dose": "-dose", "drug": "dose - drug", "tumour": "5 - drug*tumour"}
    found = point(equations, {"dose": 1, "drug": 0, "tumour": 1})
    assert names(found.regime) == "diverged"
