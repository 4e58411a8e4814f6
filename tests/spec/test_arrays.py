"""States and parameters that are arrays."""

import math

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import names
from numpy.testing import assert_allclose

import sweep
from sweep._cli import options
from sweep._spec.job_file import plan_for
from sweep._spec.model import details_of
from sweep._spec.plan import Changes

A, R = np.array([[1, 0.5], [0.2, 1]]), np.array([1.0, 0.8])
SOURCE = """
import sweep
@sweep.model(
    states={"N": [0.1, 0.2]},
    params={"r": [1, 0.8], "A": [[1, 0.5], [0.2, 1]]},
    populations=["N"],
    presets={"apart": {"A": [[1, 0], [0, 1]], "r[1]": 3}},
    ranges={"r": (0, None)},
    descriptions={"A": "competition"},
)
def community(t, u, p):
    return u.N * (p.r - p.A @ u.N)
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("arrays") / "community.py"
    path.write_text(SOURCE)
    return path


def value(model, x, part=lambda details: details.equations):
    plan = plan_for(model, Changes())
    with jax.enable_x64(True):
        return np.array(jax.jit(part(details_of(plan.model)))(0.0, x, list(plan.params.values())))


def unpacked(t, u, p):
    (N,) = u
    r, A = p
    return [N * (r - A @ N)]


def indexed(t, u, p):
    N = u[0]
    return N * (p.r - (p.A * N).sum(axis=1))


def in_loops(y, t, r, A):
    dy = np.empty(len(y))
    for i in range(len(y)):
        dy[i] = y[i] * (r[i] - sum(A[i, j] * y[j] for j in range(len(y))))
    return dy


@pytest.mark.parametrize(
    "function",
    [
        lambda t, u, p: u * (p.r - p.A @ u),
        lambda t, u, p: {"N": u["N"] * (p["r"] - np.dot(p.A, u.N))},
        lambda t, N, r, A: N * (r - A @ N),
        unpacked,
        indexed,
        in_loops,
    ],
)
def test_ways_to_write_a_community(function):
    model, x = sweep.model(states={"N": [0.1, 0.2]}, params={"r": R, "A": A})(function), [0.3, 0.7]
    assert list(model.states) == ["N[0]", "N[1]"] and model.params["A[1,0]"] == 0.2
    assert_allclose(value(model, x), x * (R - A @ x), rtol=1e-14)
    assert_allclose(model(0, x, {"A": A.T, "r[0]": 2}), x * ([2, 0.8] - A.T @ x), rtol=1e-5)


def by_declaration(t, u, p):
    N, food = u
    return N * math.exp(food), -food * N.sum()


def as_for_scipy(t, y):
    N, food = y[:4].reshape(2, 2), y[-1]
    return np.append(N * np.exp(food), -food * np.sum(N))


@pytest.mark.parametrize("function", [by_declaration, as_for_scipy])
def test_arrays_beside_single_states_and_their_impulses(function):
    model = sweep.model(
        states={"N": np.ones((2, 2)), "food": 1},
        forcing_period=1,
        impulses=[
            {"set": {"N[1,1]": 9, "N": lambda t, u, p: np.maximum(u.N.T, 2)}},
            {"set": {"N": "N*food", "food": 0}},
            {"set": {"N": 0}},
        ],
    )(function)
    x = [1.0, 2.0, 3.0, 4.0, 0.5]
    assert_allclose(value(model, x), [*np.exp(0.5) * np.arange(1, 5), -5])
    after = [value(model, x, lambda details, i=i: details.jumps[i]) for i in range(3)]
    assert_allclose(after, [[2, 3, 2, 9, 0.5], [0.5, 1, 1.5, 2, 0], [0, 0, 0, 0, 0.5]])


def test_elements_and_whole_arrays_can_be_set(file):
    (job := file.with_name("job.toml")).write_text(
        'model = "community.py"\npreset = "apart"\n[params]\n"A[0, 1]" = 0.3\n'
        '[initial]\nN = [1, "2"]\n[axes]\n"r[0]" = [1, 2]\n"initial_N[1]" = [3, 4]\n'
    )
    plan = plan_for(job, Changes())
    assert list(plan.params.values()) == [1, 3, 1, 0.3, 0, 1]
    assert plan.initial == {"N[0]": 1, "N[1]": 2} and plan.shape == (2, 2)
    settings = ["A[1][0]=7", "A=[[1, 2], [3, 4]]", "r=.5", "initial_N[0]=6"]
    plan = plan_for(job, options.changes(None, settings, ["A[1, 1]=1:2:3"]))
    assert list(plan.params.values()) == [0.5, 0.5, 1, 2, 7, 4] and plan.initial["N[0]"] == 6
    assert [axis.name for axis in plan.axes] == ["initial_N[1]", "A[1,1]"]
    plan = plan_for(file, Changes(points=pd.DataFrame({"A[0, 1]": [1, 2], "initial_N[0]": 1})))
    assert [axis.name for axis in plan.axes] == ["A[0,1]", "initial_N[0]"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (Changes(params={"A": [1, 2]}), r"shape \(2, 2\), and its new value \(2,\)"),
        (Changes(params={"A": [[1, 2], [3]]}), "rows of different lengths"),
        (Changes(params={"A[2,0]": 1}), r"no element A\[2,0\]. They run from A\[0,0\] to A\[1,1\]"),
        (Changes(params={"r[0]": [1, 2]}), "must be one number"),
        (Changes(params={"r": [1, np.nan]}), r"'r\[1\]' must be finite"),
        (Changes(params={"r": [1, -1]}), r"r\[1\] = -1 is out of range"),
        (Changes(params={"N": [1, 2]}), "is a state"),
        (Changes(params={"B": [1, 2]}), "Unknown parameter 'B'.*from: r, A"),
        (Changes(initial={"N": [1, -1]}), r"population N\[1\] starts at -1"),
        (Changes(axes={"A": [1, 2]}), r"Name an element, as A\[0,0\]"),
        (Changes(axes={"initial_N[2]": [1, 2]}), r"no element initial_N\[2\]"),
    ],
)
def test_a_wrong_element_or_shape_is_refused(file, changes, message):
    with pytest.raises(sweep.InputError, match=message):
        plan_for(file, changes)


def test_a_community_is_mapped_stored_and_exported(file, tmp_path, cli):
    axes, store = {"A[0,1]": [0.5, 2], "initial_N[0]": [0.1, 0.3]}, tmp_path / "out.zarr"
    sweep.run(file, axes, store=store)
    cube = sweep.open(store)
    assert list(names(cube.regime[:, 0])) == ["sink", "extinction"]
    assert_allclose(cube.state_mean[:, 1], [np.linalg.solve(A, R), [0, 0.8]], rtol=1e-6)
    assert "N[1]" in str(cube.sweep.explain(**{"A[0,1]": 2, "initial_N[0]": 0.1}))
    for suffix in ("csv", "nc"):
        cli("export", store, "-o", f"out.{suffix}")
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table["A[0,1]"]) == [0.5, 0.5, 2, 2] and table["extinct_N[0]"].sum() == 2
    assert list(xr.load_dataset(tmp_path / "out.nc")["A[0,1]"]) == [0.5, 2]


def test_a_large_matrix_reaches_the_model_with_its_swept_element_in_place():
    matrix = np.eye(11) + np.random.default_rng(0).uniform(0, 0.08, (11, 11))

    @sweep.model(states={"N": np.full(11, 0.1)}, params={"r": 1, "A": matrix})
    def community(t, N, r, A):
        return N * (r - A @ N)

    cube = sweep.run(community, {"A[3,7]": [0.0, 0.3]}, params={"r": 2}, progress=False)
    for value, found in zip([0.0, 0.3], cube.state_mean, strict=True):
        matrix[3, 7] = value
        np.testing.assert_allclose(found, np.linalg.solve(matrix, np.full(11, 2)), rtol=1e-8)
