"""What a function's own names show about the order of its states, parameters and arguments."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import sweep
from sweep._spec.job_file import plan_for
from sweep._spec.plan import Changes

PARAMS = {"beta": 2.0, "gamma": 3.0}


def helper(u, q):
    return [q.beta * q.gamma * u[0]]


def checked(arguments, body, states, params=PARAMS):
    """A model whose states start at 1, 2 and so on."""
    namespace = {"np": np, "jnp": jnp, "helper": helper}
    exec(f"def f({arguments}):\n    " + body.replace("; ", "\n    "), namespace)
    starts = {name: i + 1.0 for i, name in enumerate(states)}
    model = sweep.model(states=starts, params=params)(namespace["f"])
    plan_for(model, Changes())
    return model


@pytest.mark.parametrize("arguments", ["t, y, p", "y, t, beta, gamma"])
@pytest.mark.parametrize(
    ("lines", "states"),
    [
        ("S = y[0]; I = y[1]", "IS"),
        ("S, I = y[0], y[1]", "IS"),
        ("R, S, I, E = y[0], y[1], y[2], y[3]", "RISE"),
        ("S = y[-2]; S = max(S, 0)", "IS"),
        ("s, i = y", "IS"),
        ("S, I, _ = y", "ISR"),
        ("S, I, _ = y", "RSI"),
        ("S, I, immune = y", "ISR"),
        ("S, I = y[1:]", "RIS"),
        ("*rest, S, I = y", "RIS"),
        ("x = y; S, I = x; g = lambda: S + I", "IS"),
    ],
)
def test_swapped_states_are_refused(arguments, lines, states):
    with pytest.raises(sweep.InputError, match=r"(?i)[SI] would get the value of .*of states"):
        checked(arguments, f"{lines}; return y", states)


@pytest.mark.parametrize(
    ("arguments", "lines"),
    [
        ("t, y, p", "gamma, beta = p.values()"),
        ("t, y, p", "gamma, beta = p[:2]"),
        ("t, y, p", "gamma, beta = p[0], p[1]"),
        ("t, y, p", "Gamma, Beta = p"),
        ("t, y, *args", "gamma, beta = args"),
        ("t, y, *args", "gamma, beta = args[0]"),
        ("y, t, *args", "gamma = args[0]; beta = args[1]"),
        ("*args", "t, y, gamma, beta = args"),
    ],
)
def test_swapped_parameters_are_refused(arguments, lines):
    with pytest.raises(sweep.InputError, match=r"(?i)would get the value of .*of params"):
        checked(arguments, f"{lines}; return y", "x")


@pytest.mark.parametrize(
    ("body", "states", "expected"),
    [
        ("y = u[0]; return [y]", "x", [1]),
        ("y = u[0]; return [u[1], -y]", "xy", [2, -1]),
        ("y, v = u; return [v, -y]", "xy", [2, -1]),
        ("N, P = u; return [N, P]", "RN", [1, 2]),
        ("n, N = u; return [n, N]", "nN", [1, 2]),
        ("S, I = u; I, S = u; return [S, I]", "SI", [2, 1]),
        ("S = u[0]; a = S; S = u[1]; return [a, S]", "SI", [1, 2]),
        ("for i in range(2): S = u[i]; return [S, S]", "SI", [2, 2]),
        ("I, S = u[::-1]; return [S, I]", "SI", [1, 2]),
        ("I, S = u[1], u[0]; return [S, I]", "SI", [1, 2]),
        ("S = u[0]; u = u[::-1]; I = u[0]; return [S, I]", "SI", [1, 2]),
        ("gamma, beta = p[::-1]; return [gamma]", "x", [3]),
    ],
)
def test_names_that_are_no_swap_pass(body, states, expected):
    model = checked("t, u, p", body, states)
    assert_allclose(model(0.0, list(model.states.values())), expected)


@pytest.mark.parametrize(
    ("arguments", "body", "expected"),
    [
        ("t, u, beta", "return helper(u, beta)", 30),
        ("t, u, beta, scale=2", "return [scale * helper(u, beta)[0]]", 60),
        ("x, s, p", "return [p.beta * s[0] + x]", 17),
        ("x, s, p", "return [helper(s, p)[0] + x]", 37),
        ("y, s, p", "return helper(s, p)", 30),
        ("z, T, p", "return p.beta * T + z", 17),
        ("x, beta, p", "return [p.beta * beta.a + x]", 17),
        ("a, s, p", "(b,) = s; return [jnp.abs(a)]", 7),
        ("x, s, p", "return helper(x, p)", 30),
        ("x, tau, p", "return p.beta * x + tau", 17),
    ],
)
def test_three_arguments_may_have_any_names(arguments, body, expected):
    assert_allclose(checked(arguments, body, "a")(7.0, [5.0]), [expected])


def test_the_only_parameter_may_lend_its_name_to_p():
    model = sweep.model(states={"x": 1}, params={"q": 2})(lambda t, u, q: [next(iter(q)) * u[0]])
    plan_for(model, Changes())
    assert_allclose(model(0.0, [5.0]), [10])


@pytest.mark.parametrize(
    "result", ["beta * y", "np.exp(beta) * y", "y * jnp.exp(beta)", "y if beta == 0 else -y"]
)
def test_all_parameters_never_pass_for_one(result):
    with pytest.raises(sweep.InputError, match="does not take the parameter gamma"):
        checked("t, y, beta", f"return {result}", "SI")
