"""Seasonal, pulsed, switched and non-negative models, which sampling alone would misread."""

import numpy as np
import pytest
from helpers import extinct, load, names
from numpy.testing import assert_allclose

import sweep

pytestmark = pytest.mark.slow


def tolerance_of_digits(value):
    """1e-4, or half a unit in the last digit that the reference gives."""
    decimals = len(repr(value).partition(".")[2])
    return max(1e-4, 0.5 * 10.0**-decimals / value) if decimals else 1e-4


@pytest.mark.parametrize("case", load("misjudged.json"), ids=lambda case: case["id"])
def test_reference_case(case):
    model, expect = sweep.load_model(case["model"]), case["expect"]
    if "refused" in expect:
        with pytest.raises(sweep.InputError, match=expect["refused"]):
            sweep.run(model)
        return
    cube = sweep.run(model, case.get("axes"))
    if "regimes" in expect:
        assert list(names(cube.regime)) == expect["regimes"]
    else:
        assert set(np.ravel(names(cube.regime))) <= set(expect["regime"])
    if "extinct" in expect:
        assert extinct(cube) == expect["extinct"]
    if "period" in expect:
        assert_allclose(cube.period, expect["period"], rtol=tolerance_of_digits(expect["period"]))
    if "exponent" in expect:
        assert_allclose(cube.exponent, expect["exponent"], rtol=0.03)
    for end in ("min", "max"):
        for state, value in expect.get(end, {}).items():
            ours = cube[f"state_{end}"].sel(state=state)
            assert_allclose(ours, value, rtol=2e-2 if value < 1e-5 else 1e-3)
