"""Equations as a paper prints them, and as sympy holds them."""
# ruff: noqa: RUF001

import json
import math
import tomllib

import jax
import pytest
import sympy
from numpy.testing import assert_allclose

import sweep
from sweep._service.admission import admit
from sweep._service.job_text import as_toml
from sweep._spec.job_file import plan_for
from sweep._spec.model import details_of
from sweep._spec.plan import Changes
from sweep._spec.resolving import resolve

PARAMS = {"r": 1.3, "K": 4.1, "a": 0.7, "b": 0.2, "e": 0.9, "ω": 2.3, "tau": 0.4, "c1": 0.6}
r, K, a, b, e, w, tau, c1 = PARAMS.values()
t, x, y = 0.8, 1.7, 0.35


def load(equations, **more):
    return sweep.load_model(
        {"equations": equations, "params": PARAMS, "initial": {"x": 1, "y": 1}} | more
    )


def value(model):
    with jax.enable_x64(True):
        return model(t, [x, y]).tolist()


@pytest.mark.parametrize(
    "equations",
    [
        {"dx/dt": "r*x - y", "dy / dt": "x*y"},
        {"x'": "r*x - y", "y’": "x*y"},
        {"dx(t)/dt": "r x(t) - y(t)", "y'(t)": "x(t)y(t)"},
        {"d/dt x": "r*x - y", "y": "x*y"},
        "x' = r*x - y\n\ndy/dt = met  # eaten\nmet = x*y",
        "ẋ = rx\n  − y,\nẏ = f(x, y).\nf(x,y) = x *\n y",
        "x' = r x - y; y' = x y",
        ["x' = r x - y", "y' = x y"],
    ],
)
def test_every_way_to_write_a_derivative(equations):
    model = load(equations)
    assert list(model.states) == ["x", "y"] and not details_of(model).discrete
    assert_allclose(value(model), [r * x - y, x * y], rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("r x (1 - x/K)", r * x * (1 - x / K)),
        ("rx(1-x/K) - axy/(1+bx)", r * x * (1 - x / K) - a * x * y / (1 + b * x)),
        ("2x - 3(x - y)(x + y) + .5c1y", 2 * x - 3 * (x - y) * (x + y) + 0.5 * c1 * y),
        ("x^2y - xy^2 + x²y", 2 * x**2 * y - x * y**2),
        ("x^a y + x^2(1 - x) + x^2(t)", x**a * y + x**2 * (1 - x) + x**2),
        ("-a x^2/K + (1/2)x + a/K*x y", -a * x**2 / K + x / 2 + a / K * x * y),
        ("x(1 + a sin(ωt))", x * (1 + a * math.sin(w * t))),
        ("rexp(-ax)cos(2πt)", r * math.exp(-a * x) * math.cos(2 * math.pi * t)),
        ("sin(ω(t - tau))", math.sin(w * (t - tau))),
        ("2e - x + 2e-1", 2 * e - x + 0.2),
    ],
)
def test_products_need_no_star(text, expected):
    assert_allclose(value(load({"x": text, "y": 0}))[0], expected, rtol=1e-14)


NO_E = {name: number for name, number in PARAMS.items() if name != "e"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x[r(1 - x/K) - y/{1 + x}]", x * (r * (1 - x / K) - y / (1 + x))),
        ("{a + [x - y]^2}[1 - b]x", (a + (x - y) ** 2) * (1 - b) * x),
        ("a[1 - b]x + 2[x - 1] + x^{2}y + x[t]", a * (1 - b) * x + 2 * (x - 1) + x**2 * y + x),
        ("exp[t - 1] + max{x, y} + sin[ω[t - tau]]", math.exp(t - 1) + x + math.sin(w * (t - tau))),
        ("x[e^(-a x) - x]", x * (math.exp(-a * x) - x)),
        ("rxe^{-ax}(1 - y) + 2e^x", r * x * math.exp(-a * x) * (1 - y) + 2 * math.exp(x)),
        ("e^x/(1 + e**x) - e^-x^2 + 1", 1 / (1 + math.exp(-x)) - math.exp(-(x**2)) + 1),
        ("e^(y)^2 - e^e^y", math.exp(y**2) - math.exp(math.exp(y))),
        ("-e^sin(t)*y + min(e^y, e²)", -math.exp(math.sin(t)) * y + math.exp(y)),
    ],
)
def test_all_brackets_group_and_an_undeclared_e_is_eulers(text, expected):
    model = load({"x": text, "y": 0}, params=NO_E)
    assert_allclose(value(model), [expected, 0], rtol=1e-14)
    assert value(sweep.load_model(plan_for(model, Changes()).as_job()["model"])) == value(model)


def test_a_declared_e_is_a_name_wherever_it_is_declared():
    assert_allclose(value(load({"x": "xe^(-y)", "y": 0}))[0], x * e**-y)
    job = {"model": "x' = ae^x", "initial": {"x": 1}}
    for columns, expected in (({"a": [3]}, 3 * math.exp(2)), ({"a": [3], "e": [5]}, 75)):
        plan = plan_for(job | {"params": {"a": 3}}, Changes(points={"columns": columns}))
        assert_allclose(plan.model(0, [2.0])[0], expected, rtol=1e-6)
        assert any("exp(x)" in note for note in plan.notes) == ("e" not in columns)
    plan = plan_for(job, Changes(points={"columns": {"a": [3]}}))
    assert_allclose(plan.model(0, [0.0])[0], 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((text, "the index") for text in ("K[1]", "x[i+1]", "a[1, 2]", "x[2k]", "c1[0]")),
        *((text, "exponent") for text in ("e^-at", "e^2x", "e^-t/tau", "e^x y")),
        *((text, "unmatched") for text in ("[x + 1)", "x{1 - [x}]")),
        *((text, "Unknown name") for text in ("e x", "e^x + e", "rate^2", "[x]_+")),
        ("a[x]", "not a function"),
        ("[x - 1]^+ - y", "positive part"),
        ("a/[1 + x][1 + y]", "above or below"),
    ],
)
def test_no_bracket_or_exponent_is_guessed(text, message):
    with pytest.raises(sweep.InputError, match=message):
        load({"x": text, "y": 0}, params=NO_E)


@pytest.mark.parametrize(
    ("left", "factor"),
    [
        *((left, tau) for left in ("tau dx/dt", "tau*x'", "tau·ẋ", "tau (dx/dt)", "tau d/dt x")),
        *((left, a * K) for left in ("a K dx(t)/dt", "aKdx/dt", "[aK] d x / d t")),
        *((left, 1 / x) for left in ("(1/x) dx/dt", "1/x dx/dt", "(1/x(t))(dx/dt)")),
        ("1/(1 + y) x'", 1 / (1 + y)),
        ("(1 + y)dx/dt", 1 + y),
        ("-dx/dt", -1),
        ("2x'", 2),
        ("1e-2 dx/dt", 0.01),
        ("d dx/dt", 3),
        ("delta dx/dt", 5),
        ("d x/d t", 1),
        ("d/dt (x)", 1),
    ],
)
def test_a_factor_before_the_derivative_divides_the_right_side(left, factor):
    for equations in (f"{left} = r - y\ny' = 0", {left: "r - y", "y": 0}):
        model = load(equations, params=PARAMS | {"d": 3, "delta": 5})
        assert_allclose(value(model), [(r - y) / factor, 0], rtol=1e-14)


def test_equations_as_printed_settle_where_they_should():
    model = {"equations": "s dx/dt = x[e^(-a x) - x]", "params": {"s": 0.1, "a": 1}}
    cube = sweep.run(model | {"initial": {"x": 1}}, progress=False)
    assert cube.sweep.mask("sink") and cube.state_mean.item() == pytest.approx(0.567143, rel=1e-6)
    # A rate per head keeps its population, which can then die out.
    model = {"equations": "(1/N) dN/dt = r[1 - N] - 1", "initial": {"N": 1}, "params": {"r": 1}}
    cube = sweep.run(model, {"r": [0.5, 4]}, progress=False)
    assert cube.extinct.values.ravel().tolist() == [True, False]
    assert_allclose(cube.state_mean.values.ravel(), [0, 0.75], rtol=1e-6)


def test_a_declared_name_is_never_cut_and_a_cut_is_reported():
    model = load({"x": "ab", "y": "rx"}, params=PARAMS | {"ab": 5})
    assert_allclose(value(model), [5, r * x])
    assert details_of(model).notes == ("Read as products: rx as r*x",)
    with pytest.raises(sweep.InputError, match=r"may be a\*b\*x or ab\*x"):
        load({"x": "abx", "y": 0}, params=PARAMS | {"ab": 5})


def test_text_with_its_stars_is_kept_as_typed_so_that_runs_resume():
    equations = {"x": " r·x²  − y", "y": 2.0}
    model = load(equations, descriptions={"x": "prey"})
    assert model.source == json.dumps({"equations": equations}, indent=2, ensure_ascii=False)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *((text, "above or below") for text in ("a/2x", "x/aK", "x/(1+x)(1+y)", "a/-b x^2")),
        *((text, "in the exponent") for text in ("e^2x", "x^ab", "2^a x", "x^-a y")),
        *((text, "a delay") for text in ("x^2(t - tau)", "(x + y)(t - tau)", "delay(x, tau)")),
        *((text, "noise") for text in ("a x dW", "a*dW/dt", "a x xi(t)", "randn()")),
        *((text, "not a function") for text in ("g(x)", "r(t)", "x(0)")),
        *((text, "Unknown name") for text in ("beta*x", "rate", "xx", "x2", "xt", "q x")),
        ("f(y)", r"f\(x\) cannot be used as f\(y\)"),
        ("q(1 - x)", "give q a value"),
        ("sin x", "needs brackets"),
        ("2e-3x", "may be a name"),
        ("x asin(t)", r"a\*sin or arcsin"),
        ("1 000", "operator is missing"),
    ],
)
def test_a_second_reading_is_refused(text, message):
    with pytest.raises(sweep.InputError, match=message):
        load({"x": text, "y": 0}, definitions={"g": "x*y", "f(x)": "x^2"})


@pytest.mark.parametrize(
    ("equations", "more"),
    [
        ({"x(t+1)": "r x(t)(1 - y(t))", "y(t + 1)": "x(t)"}, {"discrete": True}),
        ("x[n+1] = r x[n] (1 - y[n])\ny[n+1] = x", {"discrete": True}),
        ("x_{n+1} = rx_n(1 - y_{n})\ny_{n+1} = x_n", {}),
        ("xₙ₊₁ = rxₙ(1 - yₙ)\nyₙ₊₁ = xₙ", {}),
        ({"x'": "r x_t (1 - y(n))", "y": "x"}, {"discrete": True}),
    ],
)
def test_every_way_to_write_a_map(equations, more):
    model = load(equations, **more)
    assert details_of(model).discrete
    assert_allclose(value(model), [r * x * (1 - y), x], rtol=1e-14)


@pytest.mark.parametrize(
    ("equations", "more", "message"),
    [
        ("x(t+1) = x; y' = x", {}, "is a derivative"),
        ("dx/dt = x; y' = x", {"discrete": True}, "is a derivative"),
        ("x(t+1) = x; y(t+1) = x", {"discrete": False}, "Set discrete"),
        ({"x'": "x", "dx/dt": "y"}, {}, "two equations"),
        ("x'' = -x", {}, "higher derivative"),
        ("dx = r x dt + a x dN", {}, "Jump noise"),
        ("x' = 1\ny' x", {}, 'Cannot read "y\' x"'),
        *((left + " = 1", {}, "before an =") for left in ("K + dx/dt", "x - K y'", "K/ dx/dt")),
        ("K dx/dt = 1) + (2; y' = 0", {}, "unmatched"),
        ("K d^2x/dt^2 = 1", {}, "higher derivative"),
        ("q dx/dt = 1; y' = 0", {}, "Unknown name 'q'"),
        ({"x": None}, {}, "equations.x = None"),
    ],
)
def test_lines_that_do_not_fit_are_refused(equations, more, message):
    with pytest.raises(sweep.InputError, match=message):
        load(equations, **more)


@pytest.mark.parametrize(
    ("line", "count"),
    [("d{}=x", 50_000), ("d{}=" + "(" * 4000 + "x", 200), ("d{}=" + "rKabeωxy+" * 1000 + "1", 9)],
    ids=["lines", "brackets", "products"],
)
def test_equations_over_the_limit_are_refused_before_they_are_parsed(line, count):
    with pytest.raises(sweep.InputError, match="over 20000 terms"):
        load("\n".join(["x' = x; y' = 0", *map(line.format, range(count))]))


def test_a_block_can_hold_the_whole_model():
    plan = plan_for({"model": "x' = rx(1 - x/K)\nr = 2; K = 5\nx(0) = 0.1"}, Changes())
    assert (plan.params, plan.initial) == ({"r": 2, "K": 5}, {"x": 0.1})


@pytest.mark.parametrize(
    "varied",
    [
        {"axes": {"a": [3.0, 4.0]}},
        {"points": {"columns": {"a": [3.0, 4.0], "site": ["n", "s"]}}},
    ],
)
def test_a_job_declares_factors_by_what_it_varies(varied):
    model = {"equations": "dx/dt = ax - bx^2", "descriptions": {"a": "growth"}}
    job = {"model": model, "params": {"b": 0.5}, "initial": {"x": 1}} | varied
    plan = resolve(admit(job, 100), Changes())
    assert plan.model(0, [2.0])[0] == 4 and not any("Warn" in note for note in plan.notes)
    again = plan_for(tomllib.loads(as_toml(plan.as_request())), Changes())
    assert again.as_job() == plan.as_job() and again.model.descriptions == {"a": "growth"}


def test_a_column_can_declare_a_word_that_could_be_cut():
    job = {"model": {"equations": "x' = ab - a x + b"}, "params": {"a": 2, "b": 3}}
    plan = plan_for(job, Changes(initial={"x": 1}, points={"columns": {"ab": [10]}}))
    assert plan.model(0, [1.0])[0] == 11


def test_outputs_impulses_and_the_period_take_products():
    impulse = {"at": "2b", "set": {"x": "(1 - a)x"}}
    more = {"outputs": {"catch": "a x y"}, "impulses": [impulse], "forcing_period": "2π/ω"}
    found, p = details_of(load("x' = x; y' = y", **more)), list(PARAMS.values())
    got = [*found.output_values(t, [x, y], p), *found.jumps[0](t, [x, y], p), found.period(p)]
    assert_allclose(got, [a * x * y, (1 - a) * x, y, 2 * math.pi / w], rtol=1e-6)


X, Y, T, E = sympy.symbols("x y t E")


@pytest.mark.parametrize(
    "expression",
    [
        E * X * (1 - X / E) - sympy.E * X * Y / (1 + X) ** 2,
        sympy.Rational(-2, 3) * X ** sympy.Rational(1, 3) + 1 / sympy.sqrt(Y) - 1e-3 * X**-E,
        sympy.exp(-X) * sympy.sin(2 * sympy.pi * T) + sympy.log(X, 10) + sympy.cot(Y),
        sympy.Max(X, Y, 1) + sympy.Abs(Y - X) + sympy.Mod(X, Y) + sympy.ceiling(X),
        sympy.Heaviside(E - 3) + sympy.Heaviside(X) + (-2) ** E,
        sympy.Piecewise((1, (X > 2) | sympy.Eq(E, 2)), (X, (Y < 1) & (X >= 1)), (3, True)),
        sympy.Rational(1, 3),
    ],
    ids=str,
)
def test_sympy_expressions_have_their_own_values(expression):
    model = load({X: expression, "y'": Y}, params={E: sympy.Integer(3)}, initial={X: 1, Y: 1})
    expected = float(expression.subs({X: x, Y: y, T: t, E: 3}))
    assert_allclose(value(model), [expected, y], rtol=1e-13)


def test_sympy_equations_of_functions():
    u, v = (sympy.Function(name) for name in "xy")
    system = [sympy.Eq(u(T).diff(T), u(T) * v(T)), sympy.Eq(v(T).diff(T), -(u(T) ** 2))]
    plan = plan_for({"equations": system, "initial": {u(T): 1, v(0): 2}}, Changes())
    assert plan.initial == {"x": 1, "y": 2}
    assert_allclose(value(plan.model), [x * y, -(x**2)])
    for refused, message in [
        (sympy.Integral(u(T - X), (X, 0, 1)), "gamma-distributed"),
        (u(T - 1).diff(T), "neutral"),
        (u(2 * T), "functions of your own"),
        (sympy.besselj(0, X), "besselj"),
        (sympy.I * X, "not a finite real"),
        (sympy.Symbol("rx"), "Unknown name 'rx'"),
    ]:
        with pytest.raises(sweep.InputError, match=message):
            load({X: refused, Y: 0})
