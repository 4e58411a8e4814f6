"""Equations as text."""

import math

import pytest

import sweep


def slope(text, **params):
    model = sweep.load_model({"equations": {"x": text}, "params": params, "initial": {"x": 1}})
    return float(model(0.0, [2.0])[0])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("x^3 - x**2", 4),
        ("-x^2", -4),
        ("2^3^2", 512),
        ("(-x)^3", -8),
        ("x^-1 + 1e-1 + .5", 1.1),
        ("exp(log(x)) + sqrt(x^2) + abs(-x)", 6),
        ("min(x, 1, 3) + max(x, 0)", 3),
        ("where(x > 1, 5, 7) + heaviside(-x) + (x <= 2)", 6),
        ("sin(pi/x)", 1),
        ("3 \N{MINUS SIGN} x\N{SUPERSCRIPT TWO}", -1),
        ("x +\n  1", 3),
    ],
)
def test_arithmetic(text, value):
    assert math.isclose(slope(text), value, rel_tol=1e-6)


def test_any_name_can_be_a_parameter():
    names = ["E", "I", "lambda", "beta", "gamma", "α", "e", "is", "exp", "pi", "_0", "self"]  # noqa: RUF001
    assert slope("+".join(names), **{name: 2.0**i for i, name in enumerate(names)}) == 2**12 - 1


def test_definitions_may_come_in_any_order():
    table = {
        "equations": {"x": "a"},
        "definitions": {"a": "2*b", "b": "x + 1"},
        "initial": {"x": 1},
    }
    assert sweep.load_model(table)(0, [2.0])[0] == 6
    with pytest.raises(sweep.InputError, match="circle"):
        sweep.load_model(table | {"definitions": {"a": "b", "b": "a"}})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("__import__('os')", "has no meaning"),
        ("x.real", "has no meaning"),
        ("x[0]", "has no meaning"),
        ("open(x)", "Unknown function 'open'"),
        ("x if x else x", "operator is missing"),
        ("x 2", "Write products with"),
        ("rates(x)", "is a product, add a"),
        ("(x, x)", "only numbers"),
        ("exp(*x)", "only numbers"),
        ("exp(x, x)", "takes 1"),
        ("(x", "unmatched bracket"),
        ("", "missing operand"),
        ("1e999", "too large"),
        ("rate*x", "Did you mean 'rates'"),
        ("(" * 500 + "x" + ")" * 500, "deep"),
        ("-" * 9000 + "x", "too many terms"),
        ("x+" * 6000 + "x", "characters long"),
    ],
    ids=lambda value: value[:20],
)
def test_anything_else_is_refused(text, message):
    with pytest.raises(sweep.InputError, match=message):
        slope(text, rates=1)
