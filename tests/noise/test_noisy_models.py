"""The ways to write noise, and what is refused."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep
from sweep._spec.model import details_of

PARAMS, START = {"r": 2.0, "s": 0.5}, {"x": 3.0, "y": 5.0}


def parts(model):
    """The drift, and the noise as a matrix of states by processes, at the start."""
    model = sweep.load_model(model)
    x, noise = list(model.states.values()), details_of(model).noise
    matrix = np.zeros((len(x), len(set(noise.processes))))
    with jax.enable_x64(True):
        values = noise.amplitudes(0.0, x, list(model.params.values()))
        matrix[list(map(list(model.states).index, noise.states)), noise.processes] = values
        return np.asarray(model(0.0, x)), matrix


def table(equations, **more):
    return {"equations": equations, "params": PARAMS, "initial": START, **more}


@pytest.mark.parametrize(
    "line",
    [
        "dx = (r x - x^2) dt + s x dW1",
        "dx = (r*x - x^2)*dt + s*x*dW",
        "dx(t) = x(t)[r - x(t)]dt + s x(t) dB_1(t)",
        "dx_t = r x dt - x^2 dt + sxdW_t",
        "dx = x*((r - x) dt + s dW_{1})",
        "dx = x[(r - x)dt + s dW₁]",
        "dx = dt*(r x - x^2) + dW*s*x",
        "dx = -x^2 dt + 2 s x dW + r x dt\n  - x dW/2",
        "dx = (r x - x^2) dt + 15e-1 dW",
    ],
)
def test_a_line_in_differentials(line):
    for other in ("dy = -y dt", "y' = -y"):
        drift, noise = parts(table(f"{line}\n{other}"))
        assert_allclose(drift, [-3, -5])
        assert_allclose(noise, [[1.5], [0]])


def test_a_stored_recipe_gives_the_same_model():
    model = sweep.load_model(table("dx = x dt + s x ∘ dW1 + r ∘ dW2; dy = -y∘dW1"))
    again = sweep.load_model(model._recipe)
    assert details_of(again).noise.is_stratonovich
    assert_allclose(parts(again)[1], [[1.5, 2], [-5, 0]])


def test_names_that_look_like_differentials_keep_their_meaning():
    assert_allclose(parts(table("dt = 2; dx = r*dt; x' = dx; y' = 0"))[0], [4, 0])
    grazed = {"equations": "dB = (r B - dB) dt + B dW", "params": {"r": 3, "d": 1}}
    assert_allclose(np.ravel(parts(grazed | {"initial": {"B": 2}})[0]), [4])
    named = {"equations": {"path": "-noise*path"}, "params": {"noise": 2}, "initial": {"path": 1}}
    paths = sweep.simulate(named | {"noise": {"path": "noise"}}, 1, paths=2)
    assert paths.path.dims == ("sample_path", "t")
    sweep.plot_series(paths)


def test_python_takes_functions_text_and_arrays():
    noise = {"N": lambda t, u, p: p.s * np.sqrt(u.N), "z": {"shared": "s*z"}, "N[1]": {"shared": 7}}

    @sweep.model(states={"N": [4, 16], "z": 3}, params=PARAMS, noise=noise)
    def community(t, u, p):
        return p.r * u.N, -u.z

    assert_allclose(parts(community)[1], [[1, 0, 0], [0, 2, 7], [0, 0, 1.5]])


def test_xppauts_wiener():
    text = (
        "wiener w1\nwiener w[2..3]\npar s=0.5\ninit x=3,y=5\nkick=s*w1\nf(a,b)=a*b\n"
        "x'=x*(2-x+kick)-w2/4\ny'=if(x>1)then(-f(y,kick))else(w3)-y\naux shown=kick\n"
    )
    drift, noise = parts({"ode": text})
    assert_allclose(drift, [-3, -5])
    assert_allclose(noise, [[1.5, -0.25, 0], [-2.5, 0, 0]])


@pytest.mark.parametrize(
    "model, words",
    [
        (table("dx = r x + s x dW; y' = 0"), "has no dt or dW"),
        (table("dx = r x dt + x dN; y' = 0; dy = dW"), "Jump noise"),
        (table("dx = r x dt + sin(dW); y' = 0"), "one dt or one dW"),
        (table("dx = dt + dW^2; y' = 0"), "one dt or one dW"),
        (table("dx = dW1 dW2; y' = 0"), "one dt or one dW"),
        (table("dx = x/dW; y' = 0"), "one dt or one dW"),
        (table("dx = x∘dW; dy = y dW"), "only one"),
        (table("dx = dW; y' = 0", noise={"x": 1}), "two noises"),
        (table("x' = x*dW; y' = 0"), "Write noise as"),
        (table("x' = x; y' = 0", noise={"z": 1}), "'z'"),
        (table("x' = x; y' = 0", noise={"x": "q*x"}), "the noise of x"),
        (table("x' = x; y' = 0", noise={"x": {"poisson": 1}}), "Jump noise"),
        (table("x' = x; y' = 0", calculus="levy"), "stratonovich"),
        (table("x(t+1) = x; y(t+1) = 0", calculus="stratonovich"), "each iteration"),
        ({"ode": "wiener w\nx'=exp(w)"}, "line 2: a wiener variable may only be added"),
        ({"ode": "wiener w\nv=w*w\nx'=v"}, "line 3: a wiener variable may only be added"),
    ],
)
def test_what_has_no_reading_is_refused(model, words):
    with pytest.raises(sweep.InputError, match=words):
        sweep.load_model(model)


def test_a_function_that_draws_random_numbers_is_told_how_to_write_noise():
    with pytest.raises(sweep.InputError, match=r'noise={"x": "sigma.x"}'):
        sweep.run(sweep.model(states={"x": 1})(lambda t, u, p: u * np.random.randn()))
