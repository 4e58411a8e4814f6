"""Sobol's indices and partial rank correlations."""

import pandas as pd
import pytest
from helpers import load
from numpy.testing import assert_allclose

import sweep

CASES = {case["id"]: case for case in load("sensitivity.json")["cases"]}
CHEMOSTAT = CASES["chemostat_washout"]
PREY = {
    "equations": {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "0.6*x*y/(1 + x) - m*y + 0*idle"},
    "params": {"K": 3, "m": 0.3, "idle": 0},
    "initial": {"x": 1.5, "y": 1},
}


@pytest.mark.parametrize("name", CASES)
def test_reference_indices(name):
    case, expect = CASES[name], dict(CASES[name]["expect"])
    model = sweep.load_model(case["model"])
    table = sweep.sensitivity(model, case["ranges"], of=expect.pop("of"), method=case["kind"])
    for index, values in expect.items():
        assert list(table.parameter) == list(values)
        exact = list(values.values())
        assert_allclose(table[index], exact, atol=0.03)
        assert (table[f"{index}_low"] <= exact).all() and (table[f"{index}_high"] >= exact).all()
        assert (table[f"{index}_high"] - table[f"{index}_low"] < 0.15).all()
    ax = sweep.plot_sensitivity(table).axes[0]
    assert_allclose(sorted(bar.get_width() for bar in ax.containers[-1]), sorted(table[index]))


def test_a_regime_and_a_figure_that_some_points_lack():
    """The model cycles where K > 3."""
    ranges = {"K": (2, 4), "idle": (0, 1)}
    table = sweep.sensitivity(PREY, ranges, of="limit_cycle", num=200)
    assert_allclose(table.total, [1, 0], atol=0.03)
    with pytest.warns(UserWarning, match="128 points have no period"):
        table = sweep.sensitivity(PREY, ranges, of="period", method="prcc", num=256)
    assert table.attrs["missing"] == 128 and table.prcc[0] > 0.99
    with pytest.raises(sweep.InputError, match="points have no period"):
        sweep.sensitivity(PREY, {"K": (2, 2.5), "idle": (0, 1)}, of="period", num=16)
    with pytest.raises(sweep.InputError, match="Unknown panel 'z'"):
        sweep.sensitivity(PREY, ranges, of="z")


def test_the_command(cli, tmp_path):
    (tmp_path / "job.toml").write_text(
        '[model]\nequations = { x = "a + 2*b - x" }\n[params]\na = 1\nb = 1\n[initial]\nx = 1'
    )
    cli("sensitivity", "job.toml", "a=0:1", "b=0:1", "--of", "x", "--num", 512, "-o", "out.csv")
    assert_allclose(pd.read_csv(tmp_path / "out.csv")["first"], [0.2, 0.8], atol=0.02)
