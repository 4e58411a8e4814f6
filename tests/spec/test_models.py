"""Models in Python, as users write them."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import names
from numpy.testing import assert_allclose

import sweep

COMPETITION = np.array([[1.0, 0.5], [0.5, 1.0]])


def two_states(function, **options):
    return sweep.model(states={"x": 1.0, "y": 0.5}, params={"r": 3.0}, **options)(function)


@pytest.mark.parametrize(
    "function",
    [
        lambda t, u, p: (u.x * (p.r - u.x - u.y / 2), u[1] * (p["r"] - u["y"] - u[0] / 2)),
        lambda t, u, p: jnp.asarray(u) * (p.r - COMPETITION @ jnp.asarray(u)),
        lambda t, u, p: u * (p.r - COMPETITION @ u),
        lambda t, u, p: u * (p.r - (u + jnp.sum(u)) / 2),
    ],
)
def test_states_work_as_names_and_as_an_array(function):
    assert_allclose(two_states(function)(0, [1.0, 0.5]), [1.75, 1.0])


def test_a_model_from_a_notebook_cell_runs_and_says_its_populations(capsys):
    namespace = {"sweep": sweep}
    exec(
        "@sweep.model(states={'x': 1.0, 'food': 0.0}, params={'r': 1.0})\n"
        "def mine(t, u, p): return u.x * (p.r * u.food - 1 - u.x), 1 - u.food",
        namespace,
    )
    cube = sweep.run(namespace["mine"], {"r": [0.5, 3]})
    assert list(names(cube.regime)) == ["extinction", "sink"]
    assert_allclose(cube.state_mean, [[0, 1], [2, 1]])
    assert "inferred from the equations: x\n" in capsys.readouterr().out
    assert not jax.config.jax_enable_x64


def test_a_changed_global_is_not_served_from_a_cache():
    capacity = [1.0]
    model = sweep.model(states={"x": 0.5})(lambda t, u, p: u.x * (capacity[0] - u.x))
    for capacity[0] in (1.0, 2.0):
        assert_allclose(sweep.run(model).state_mean, capacity)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t, u, p: (u.x,), "returns 1 values, but it has 2 states"),
        (lambda t, u, p: jnp.zeros((2, 2)), r"shape \(2, 2\)"),
        (lambda t, u, p: None, "returns nothing"),
        (lambda t, u, p: (p.rr, u.y), "Unknown parameter 'rr'. Did you mean 'r'"),
        (lambda u, p: u, "three arguments"),
        (lambda t, u, p: (jnp.sin(t**2), u.y), "needs its forcing_period"),
    ],
)
def test_a_faulty_model_gets_one_clear_message(function, message, tmp_path):
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(two_states(function), store=tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())


def test_a_file_with_several_models_needs_a_choice(tmp_path):
    (tmp_path / "rates.py").write_text("DECAY = 2.0")
    path = tmp_path / "models.py"
    path.write_text(
        "import sweep, rates\n"
        "one = sweep.model(states={'x': 1})(lambda t, u, p: -u.x)\n"
        "two = sweep.model(states={'x': 1})(lambda t, u, p: -rates.DECAY * u.x)\n"
    )
    assert sweep.load_model(f"{path}:two")(0, [1.0]) == -2
    with pytest.raises(sweep.InputError, match="several models: one, two"):
        sweep.load_model(path)
    with pytest.raises(sweep.InputError, match="Did you mean 'two'"):
        sweep.load_model(f"{path}:twoo")
