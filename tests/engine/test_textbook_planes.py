"""Models that the engine was not built around, against plain integration with scipy."""

import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import names
from numpy.testing import assert_allclose
from zoo import PLANES

import sweep


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANES)
def test_plane_agrees_with_scipy(name):
    plane = PLANES[name]
    axes = {axis: np.linspace(*span, 9)[1::2] for axis, span in plane.axes.items()}
    cube = sweep.run(plane.table(), axes).stack(row=list(axes))
    assert not cube.sweep.mask("undecided", "failed").any()
    compared = 0
    for row in range(cube.sizes["row"]):
        point = cube.isel(row=row)
        field = oracle.numpy_field(plane.equations, {axis: float(point[axis]) for axis in axes})
        start = np.array(list(plane.initial.values()), float)
        tail = oracle.tail(field, start, plane.transient, plane.transient / 3)
        if np.isnan(tail.period):
            continue
        compared += 1
        assert names(point.attractor) == ("limit_cycle" if tail.period else "sink")
        assert_allclose(np.nan_to_num(point.period), tail.period, rtol=1e-4)
        size = np.abs([tail.low, tail.high]).max(axis=0) + 1e-3
        for ours, theirs in zip(
            (point.state_min, point.state_max, point.state_mean), tail, strict=False
        ):
            assert_allclose(ours / size, theirs / size, atol=1e-3)
    assert compared >= 10


def test_a_cycle_about_to_double_is_no_neutral_family():
    """Two loops have a multiplier of 1 there. By scipy, the period at the doubling is 87.929."""
    b1 = 2.077551 + np.linspace(-2e-5, 2e-5, 41)
    cube = sweep.run("hastings_powell", {"b1": b1}, params={"d2": 0.007305084745762712})
    cycles = cube.sweep.mask("limit_cycle")
    assert set(names(cube.reason[~cycles])) <= {"nonhyperbolic"}
    assert_allclose(cube.period[[0, -1]], [87.929, 2 * 87.929], rtol=1e-4)


def test_a_cycle_that_has_just_doubled_is_no_torus():
    """Each lies between cycles of one period and of twice that, a cell of 0.003 to either side."""
    points = {
        "b1": [2.285571142284569, 2.396793587174349],
        "d2": [0.00593186372745491, 0.007104208416833667],
    }
    cube = sweep.run("hastings_powell", points=pd.DataFrame(points))
    assert list(names(cube.regime)) == ["limit_cycle"] * 2
