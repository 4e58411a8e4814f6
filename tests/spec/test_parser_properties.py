"""Whatever the parsers are given, the result is a model that NumPy agrees with, or a message."""

import ast
import operator
import re

import jax
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import sweep
from sweep._spec.job_file import plan_for
from sweep._spec.plan import Changes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
VALUES = {"x": 0.7, "a": -1.3, "lambda": 2.5}
SUM, PRODUCT, SIGN, POWER, ATOM = range(5)
OPERATORS = {
    "+": (SUM, operator.add),
    "-": (SUM, operator.sub),
    "*": (PRODUCT, operator.mul),
    "/": (PRODUCT, operator.truediv),
    "^": (POWER, operator.pow),
}
UNARY = {name: getattr(np, name) for name in ("sin", "cos", "tanh", "exp", "log", "sqrt", "abs")}
BINARY = {"min": np.minimum, "max": np.maximum, "atan2": np.arctan2}

trees = st.recursive(
    st.sampled_from([*VALUES, "2", "3", ".5", "1e-1", "4."]),
    lambda part: st.one_of(
        st.tuples(st.sampled_from(list(OPERATORS)), part, part),
        st.tuples(st.sampled_from(list(OPERATORS)), part, part),
        st.tuples(st.sampled_from(["neg", *UNARY]), part),
        st.tuples(st.sampled_from(list(BINARY)), part, part),
    ),
    max_leaves=12,
)


def evaluated(tree, nudge=1.0):
    if isinstance(tree, str):
        return np.float64(VALUES.get(tree, tree))
    functions = {"neg": operator.neg, **UNARY, **BINARY}
    function = OPERATORS[tree[0]][1] if tree[0] in OPERATORS else functions[tree[0]]
    return function(*(evaluated(part, nudge) for part in tree[1:])) * nudge


def divides_by_zero(tree):
    if isinstance(tree, str):
        return False
    with np.errstate(all="ignore"):
        return (tree[0] == "/" and evaluated(tree[2]) == 0) or any(map(divides_by_zero, tree[1:]))


def written(tree, xpp, needed=SUM):
    """With only the brackets that the language needs, so that its precedence is put to use."""
    if isinstance(tree, str):
        return tree
    head, *parts = tree
    if head == "neg":
        level, text = SIGN, "-" + written(parts[0], xpp, POWER)
    elif head in OPERATORS:
        level = OPERATORS[head][0]
        left, right = (ATOM, POWER) if head == "^" and not xpp else (level, level + 1)
        text = written(parts[0], xpp, left) + head + written(parts[1], xpp, right)
    else:
        level, text = ATOM, f"{head}({', '.join(written(part, xpp) for part in parts)})"
    return f"({text})" if level < needed else text


def model_of(text, xpp):
    if xpp:
        return {"ode": f"par a=-1.3, LAMBDA=2.5\ninit x=.7\nx'={text}"}
    return {"equations": {"x": text}, "params": {"a": -1.3, "lambda": 2.5}, "initial": {"x": 0.7}}


def assert_value(model, tree):
    assert model is not None
    with np.errstate(all="ignore"), jax.enable_x64(True):
        expected = evaluated(tree)
        # Where rounding alone moves the value, as in sin(exp(40)), there is nothing to compare.
        if np.isclose(evaluated(tree, 1 + 1e-14), expected, 1e-10, 1e-13, equal_nan=True):
            np.testing.assert_allclose(model(0.0, [0.7])[0], expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("xpp", [False, True])
@settings(max_examples=300)
@given(tree=trees)
def test_generated_expressions_evaluate_as_in_numpy(xpp, tree):
    # XPPAUT has its own rule for a division by zero, which is tested against the program.
    assume(not (xpp and divides_by_zero(tree)))
    assert_value(sweep.load_model(model_of(written(tree, xpp), xpp)), tree)


@settings(max_examples=200)
@given(left=trees, right=trees, gap=st.sampled_from(["", " "]))
def test_leaving_out_stars_never_changes_the_value(left, right, gap):
    text = written(("*", left, right), xpp=False)
    assume(gap or not re.search(r"a\*(sin|cos|tan)", text))  # asin is a function
    try:
        model = sweep.load_model(model_of(re.sub(r"\*(?=[a-z(])", gap, text), xpp=False))
    except sweep.InputError:
        # Only a/bc, a^bc and names that run together, such as xx, can be read in two ways.
        assert re.search(r"[/^]", text) or not gap
        return
    with jax.enable_x64(True):
        starred = sweep.load_model(model_of(text, xpp=False))
        np.testing.assert_array_equal(model(0.0, [0.7]), starred(0.0, [0.7]))


def model_or_message(table):
    """Making a plan also traces the field, so a model that cannot be evaluated shows here."""
    try:
        plan = plan_for(table, Changes())
    except sweep.InputError as error:
        assert "\n" not in str(error) and str(error).endswith(".")
        assert " fails" not in str(error)
        return None
    assert np.isfinite([*plan.initial.values(), *plan.params.values()]).all()
    return plan.model


def tree_of(node):
    """From Python's own parse. Anything that is not plain arithmetic is a KeyError."""
    signs = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
    match node:
        case ast.Constant(value=int() | float()):
            return repr(node.value)
        case ast.Name():
            return {"x": "x", "a": "a", "L": "lambda"}[node.id]
        case ast.UnaryOp(op=ast.USub()):
            return "neg", tree_of(node.operand)
        case ast.BinOp():
            return signs[type(node.op)], tree_of(node.left), tree_of(node.right)
        case ast.Call(func=ast.Name(id=name)) if name in {1: UNARY, 2: BINARY}[len(node.args)]:
            return name, *map(tree_of, node.args)
    raise KeyError(node)


def soup(words):
    pieces = st.one_of(*[st.sampled_from(words)] * 6, st.characters(codec="utf-8"))
    return st.lists(pieces, max_size=8).map("".join)


FORMULA = "x a t pi 1 2.5 1e999 . + - * / ^ ** < >= == & ( ) ( ) , sin( max( f( if( )then( )else("
formulas = soup([*FORMULA.split(), " ", "sum(0,2)of(", "shift(x,", "i'", "[j]", "[j-1]", "not"])
LEFT = "y'= dy/dt= x(0)= z[1..2]'= z[1..2](0)= b= !c= f(u)= 0= %[1..2] % @ # \\ done"
starts = [*LEFT.split(), "par b=", "init x=", "num n=", "aux q=", "set s {a=", "#sweep:"]
starts += ["#sweep: forcing_period=", "#sweep: populations=", "p ", ""]
lines = st.tuples(
    st.sampled_from(starts), formulas | st.sampled_from(["1", "x", "b", "c*a", "f(b)", "z1", "-1"])
).map("".join)


@pytest.mark.parametrize("xpp", [False, True])
@settings(max_examples=400)
@given(text=formulas)
def test_any_formula_gives_a_model_or_a_message(xpp, text):
    model_or_message(model_of(text, xpp))


@settings(max_examples=300)
@given(tree=trees, place=st.integers(0, 99), slip=st.sampled_from(["", *"+-*/^()x2"]))
def test_a_formula_with_a_slip_is_read_as_python_reads_it(tree, place, slip):
    tokens = re.findall(r"1e-1|[\w.]+|\S", written(tree, xpp=False))
    tokens[place % len(tokens)] = slip or tokens[place % len(tokens)]
    text = " ".join(tokens)
    model = model_or_message(model_of(text, xpp=False))
    try:
        python = text.replace("^", "**").replace("lambda", "L").replace(", )", ", ,")
        meant = tree_of(ast.parse(python, mode="eval").body)
    except (SyntaxError, KeyError):
        assert slip
    else:
        assert_value(model, meant)


@settings(max_examples=100)
@given(fixed=trees, body=trees, sign=st.sampled_from("+-*"), order=st.permutations(range(5)))
def test_a_valid_ode_file_gives_its_value_in_any_order(fixed, body, sign, order):
    assume(not divides_by_zero((sign, fixed, body)))
    lines = ["par a=-1.3, LAMBDA=2.5", "x(0)=.7", f"x'=b{sign}f(x)", f"b={written(fixed, True)}"]
    lines.append("f(q)=" + re.sub(r"\bx\b", "q", written(body, True)))
    model = model_or_message({"ode": "\n".join(lines[i] for i in order)})
    assert_value(model, (sign, fixed, body))


@settings(max_examples=600)
@given(lines=st.lists(lines, max_size=4), formula=st.sampled_from(["-x", "b", "f(c)", "z1+y"]))
def test_any_ode_file_gives_a_model_or_a_message(lines, formula):
    model_or_message({"ode": "\n".join([f"par a=1\nx'={formula}", *lines])})
