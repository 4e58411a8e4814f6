"""In a sweep of starts, a fate is right or it is withheld."""

import numpy as np
from helpers import names
from scipy.integrate import solve_ivp

import sweep


def test_a_spiral_of_basins():
    wells = {"equations": {"x": "y", "y": "x - x^3 - 0.02*y"}, "initial": {"x": 0, "y": 1}}
    x = np.linspace(1.5, 3, 24)
    cube = sweep.run(wells, {"initial_x": x})

    def field(_, u):
        x, y = u.reshape(2, -1)
        return np.r_[y, x - x**3 - 0.02 * y]

    ends = solve_ivp(field, (0, 350), np.r_[x, x * 0 + 1], "DOP853", rtol=1e-10, atol=1e-12).y
    np.testing.assert_allclose(cube.state_mean.sel(state="x"), np.sign(ends[: len(x), -1]))


def test_starts_within_the_solvers_error_of_a_boundary_are_undecided():
    # u = y - x^2 obeys u' = u (1 - u^2), so its sign decides.
    bent = {
        "equations": {"x": "-sin(x)", "y": "(y - x^2)*(1 - (y - x^2)^2) - 2*x*sin(x)"},
        "initial": {"x": 2, "y": 4},
    }
    offsets = np.geomspace(1e-8, 1e-2, 25)
    offsets = np.r_[-offsets[::-1], offsets]
    cube = sweep.run(bent, {"initial_y": 4 + offsets}, measure="peaks")
    withheld, y = names(cube.regime) == "undecided", cube.state_mean.sel(state="y").values
    np.testing.assert_allclose(y[~withheld], np.sign(offsets[~withheld]))
    assert withheld.any() and np.abs(offsets[withheld]).max() < 1e-4
    assert set(names(cube.reason)[withheld]) == {"basin_boundary"}
    assert np.isnan(y[withheld]).all() and (cube.peaks[withheld] == -1).all()
    assert "Lower rtol" in str(cube.isel(initial_y=withheld.argmax()).sweep.explain())
    tighter = sweep.run(bent, {"initial_y": 4 + offsets}, solver={"rtol": 1e-10})
    np.testing.assert_allclose(tighter.state_mean.sel(state="y"), np.sign(offsets))
