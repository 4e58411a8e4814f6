"""Which states are gates, and whether ratios matter among many states."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import sweep
from sweep._schedule.prepare import structure_of
from sweep._spec.job_file import point_plan
from sweep._spec.plan import Changes

OPEN = "(mod(t, 100) < 1)"
GATED = {"v": "-h^2*(v - 5) - 0.1*(v + 1)", "h": f"{OPEN}*(1 - h) - k*h"}


def table(equations, k=6):
    return {"equations": equations, "initial": dict.fromkeys(equations, 0.5), "params": {"k": k}}


def system_of(model):
    plan = point_plan(model, Changes())
    start = np.array([*plan.initial.values()])[:, None]
    (group,) = structure_of(plan).groups(np.zeros((0, 1)), start, np.zeros(1))
    return group.system


def test_a_gate_costs_few_steps_and_no_accuracy():
    def field(t, u, is_open):
        return [-(u[1] ** 2) * (u[0] - 5) - 0.1 * (u[0] + 1), is_open * (1 - u[1]) - 6 * u[1], u[0]]

    u = [0.5, 0.5, 0]
    for _ in range(4):
        u = [*u[:2], 0]
        for span, is_open in (((0, 1), 1), ((1, 100), 0)):
            u = solve_ivp(field, span, u, "LSODA", args=(is_open,), rtol=1e-11, atol=1e-14).y[:, -1]
    cube = sweep.run(table(GATED), progress=False)
    assert cube.period == 100
    assert cube.steps < 4000
    assert_allclose(cube.state_mean.sel(state="v"), u[2] / 100, rtol=1e-5)
    assert_allclose(cube.state_max.sel(state="h"), (1 - np.exp(-7)) / 7, rtol=1e-4)
    assert abs(cube.state_min.sel(state="h")) < 1e-9


@pytest.mark.parametrize(
    ("change", "k"),
    [
        ({}, -1),
        ({"h": f"{OPEN} + h*(sin(t*pi/50) - k)"}, 0.5),
        ({"h": f"{OPEN} + h*v - k*h"}, 6),
        ({"v": "log(h) - v"}, 6),
        ({"v": "-1/h - v"}, 6),
        ({"v": "(h > 1e-30) - 0.5 - v"}, 6),
        ({"v": "v*(h - 0.1)"}, 6),
        ({"v": "-1 - v"}, 6),
    ],
)
def test_a_state_whose_depth_can_matter_is_no_gate(change, k):
    assert system_of(table(GATED | change, k)).positive[1]


@pytest.mark.parametrize(("i", "j", "helper"), [(0, 1, 2), (13, 0, 8), (5, 12, 13), (3, 3, 4)])
def test_one_ratio_is_found_in_a_crowd(i, j, helper):
    equations = {f"x{n}": f"x{n}*(1 - k*x{(n + 1) % 14}/(1 + x{n}))" for n in range(14)}
    equations[f"x{i}"] = f"x{i}*(1 - x{helper}*x{j}/(x{i} + x{j}))"
    assert system_of(table(equations)).ratio_dependent == (i != j)
