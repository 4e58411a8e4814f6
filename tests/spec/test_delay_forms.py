"""Every way to write a delay gives one trajectory, and what is left out is refused by name."""

import cloudpickle
import jax.numpy as jnp
import numpy as np
import pytest
import sympy
from numpy.testing import assert_allclose

import sweep
from sweep._schedule.prepare import structure_of
from sweep._spec.job_file import point_plan
from sweep._spec.plan import Changes

TIMES, EXACT = [0, 1, 2, 3], [1, 0, -1 / 2, -1 / 6]
"""Of x' = -x(t - 1), from the history 1."""


def text(equation, **more):
    table = {"equations": {"x": equation}, "params": {"a": 1, "tau": 1}, "initial": {"x": 1}}
    return table | more


def check(model, expected=EXACT):
    assert_allclose(sweep.simulate(model, TIMES).x, expected, atol=1e-8)


@pytest.mark.parametrize(
    "equation",
    [
        *("-x(t - tau)", "-ax (t-1)", "-x(-tau + t)", "-x[t - tau]", "-x{t - 1}", "-x((t - 1))"),
        *("g(t - tau)", "h(t - tau/2)", "-x(t - a tau)", "-a(x(t - 1) + x(t - tau))/2"),
    ],
)
def test_text(equation):
    check(text(equation, definitions={"g": "-a*x", "h": "g(t - tau/2)"}))


def test_a_delayed_term_has_the_earlier_time_too():
    check(text("g(t - tau)", definitions={"g": "t"}), [1, 0.5, 1, 2.5])


def test_sympy():
    t, tau, x = *sympy.symbols("t tau"), sympy.Function("x")
    check(text(0) | {"equations": [sympy.Eq(x(t).diff(t), -x(t - tau))]})


def by_name(t, u, p):
    return [-u(t - p.tau).x]


def unpacked(t, u, p):
    (x,) = u(t - p.tau)
    return jnp.stack([-x])


def for_scipy(t, y, tau):
    return -np.array(y(t - tau)) if tau > 0 else -y


@pytest.mark.parametrize("function", [by_name, unpacked, for_scipy])
def test_python(function):
    check(sweep.model(states={"x": 1}, params={"tau": 1})(function))


def test_a_history_in_python():
    given = {"states": {"x": 1}, "params": {"tau": 1}, "history": {"x": lambda t, u, p: 2 + t}}
    path = sweep.simulate(sweep.model(**given)(by_name), [0, 1])
    assert_allclose(path.x[-1], -0.5)


@pytest.mark.parametrize(("start", "end"), [("x(0)=2", 0), ("x(0)=2+t", 0.5), ("init x=2", 2)])
def test_xppaut_has_its_own_rule_for_the_history(start, end, recwarn):
    """These are what XPPAUT gives."""
    model = {"ode": f"par tau=1\nx'=-delay(x,tau)\n{start}\naux past=delay(x,1)\n@ delay=2\ndone"}
    assert_allclose(sweep.simulate(model, [0, 1]).x, [2, end], atol=1e-9)
    assert any("0 before the start" in str(w.message) for w in recwarn) == ("init" in start)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (text("-x(t + tau)"), {}, "Negative delays"),
        (text("-x(t - x)"), {}, "state-dependent"),
        (text("-x(t/2)"), {}, "varies with t"),
        (text("-x(t - sin(t))"), {}, "varies with t"),
        (text("-x'(t - tau)"), {}, "neutral"),
        (text("-integral(x)"), {}, r"z1' = n/tau\*\(x - z1\)"),
        (text("-x", history={"x": 2}), {}, "no delay"),
        (text("-x(t - 1)", history={"y": 2}), {}, "Unknown state 'y'"),
        (text("-x(t - 1)", outputs={"old": "x(t - 1)"}), {}, "only the equations"),
        (text("1 - 2*(x(t - 1) > 0)"), {}, "switches on a state"),
        (text("-x(t - 1)"), {"measure": "spectrum"}, "no spectrum"),
        (text("-x(t - 1)"), {"solver": {"method": "Dopri5"}}, "cannot read a history"),
        (text("-x(t - 1)", noise={"x": 1}), {}, "both noise and delays"),
        (text("-x(t - 1)", impulses=[{"when": "x < 0", "set": {"x": 1}}]), {}, "both resets and"),
        (text("x(t - 0.5)", discrete=True), {}, "whole numbers"),
        (text("x(t + 1)", discrete=True), {}, "Negative delays"),
    ],
)
def test_what_is_left_out_is_refused_by_name(model, options, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(model, {"a": [1, 2]}, progress=False, **options)


@pytest.mark.parametrize("given", [text("-x(t - tau)"), by_name, for_scipy])
def test_a_model_that_has_been_read_can_be_sent_to_a_worker(given):
    if callable(given):
        given = sweep.model(states={"x": 1}, params={"tau": 1})(given)
    check(model := sweep.load_model(given))
    plan = point_plan(model, Changes())
    plan, structure = cloudpickle.loads(cloudpickle.dumps((plan, structure_of(plan))))
    assert structure_of(plan).delays == structure.delays
    check(plan.model)
