"""sympy's expressions as text. Only someone who has imported sympy can have made one.

Its own printer will not do: it writes Euler's number as `E`, which is a common parameter.
"""

import math
import sys
from collections.abc import Mapping
from typing import Any

from sweep._errors import InputError
from sweep._spec.delays import DISTRIBUTED, NEUTRAL
from sweep._spec.text.expressions import FUNCTIONS, NAME

_JOINED = {"Add": " + ", "Mul": "*", "Pow": "^"}
_COMPARED = {"StrictLessThan": "<", "LessThan": "<=", "StrictGreaterThan": ">", "GreaterThan": ">="}
_RENAMED = {"ceiling": "ceil", "And": "min", "Or": "max"}
_FORMS = {
    "Exp1": "exp(1)",
    "BooleanTrue": "1",
    "BooleanFalse": "0",
    "Not": "(1 - {0})",
    "Equality": "(abs({0} - {1}) <= 0)",
    "Unequality": "(abs({0} - {1}) > 0)",
    "Heaviside": "where({0} > 0, 1, where({0} < 0, 0, {1}))",
    "ITE": "where({0}, {1}, {2})",
    "cot": "(1/tan({0}))",
    "sec": "(1/cos({0}))",
    "csc": "(1/sin({0}))",
    "coth": "(1/tanh({0}))",
    "sech": "(1/cosh({0}))",
}


def as_text(given: Any, symbols: set[str]) -> Any:
    """`given` with text for each sympy object in it. Their symbols are added to `symbols`."""
    if (sympy := sys.modules.get("sympy")) is None:
        return given
    if isinstance(given, Mapping):
        table = {_left_side(key): as_text(value, symbols) for key, value in given.items()}
        if len(table) < len(given):
            raise InputError("Two symbols of the model have the same name. Rename one of them.")
        return table
    if isinstance(given, list | tuple | sympy.MatrixBase):
        return [as_text(item, symbols) for item in given]
    if not isinstance(given, sympy.Basic):
        return given
    symbols.update(map(str, given.free_symbols))
    if isinstance(given, sympy.Equality):
        return f"{_left_side(given.lhs)} = {as_text(given.rhs, symbols)}"
    try:
        return _real(given) if given.is_number else _written(given)
    except RecursionError:
        raise InputError("A sympy expression is nested too deeply. Name its parts.") from None


def _left_side(given: Any) -> Any:
    sympy = sys.modules["sympy"]
    if isinstance(given, sympy.Derivative):
        return f"d{given.expr}" + "".join(f"/d{variable}" for variable in given.variables)
    return str(given) if isinstance(given, sympy.Basic) else given


def _written(node: Any) -> str:
    kind = type(node).__name__
    if node.is_Symbol:
        if not NAME.fullmatch(node.name):
            raise InputError(f"{node.name!r} cannot name a symbol. Use letters, digits and _.")
        return str(node.name)
    if node.is_Atom and kind not in _FORMS:
        return _number(node)
    if kind in ("Integral", "Subs"):
        problem = DISTRIBUTED if kind == "Integral" else NEUTRAL
        raise InputError(f"Cannot read {str(node)[:60]}: {problem}")
    if kind == "Piecewise":
        text = "(0/0)"
        for value, condition in reversed(node.args):
            chosen, test = _written(value), _written(condition)
            text = chosen if test == "1" else f"where({test}, {chosen}, {text})"
        return text
    if isinstance(node, sys.modules["sympy"].core.function.AppliedUndef):
        if len(node.args) == 1 and node.args[0].is_Add and not node.args[0].is_number:
            return f"{kind}{_written(node.args[0])}"  # a delay, or else the text's reader objects
        if not all(part.is_Atom for part in node.args):
            raise InputError(
                f"Cannot read {str(node)[:60]}: functions of your own are not supported. Write it "
                "out."
            )
        return f"{kind}({', '.join(map(str, node.args))})"
    if kind in _JOINED:
        return _arithmetic(node, kind)
    function = _RENAMED.get(kind, kind.lower())
    if kind not in _COMPARED and kind not in _FORMS and function not in FUNCTIONS:
        raise _unsupported(node)
    parts = list(map(_written, node.args))
    if kind in _COMPARED:
        return f"({parts[0]} {_COMPARED[kind]} {parts[1]})"
    return _FORMS[kind].format(*parts) if kind in _FORMS else f"{function}({', '.join(parts)})"


def _arithmetic(node: Any, kind: str) -> str:
    """Quotients and roots are written as such, since sympy keeps both as powers."""
    if kind == "Pow" and node.exp.is_Rational and (node.exp.p, node.exp.q) == (1, 2):
        return f"sqrt({_written(node.base)})"
    factors = node.args if kind == "Mul" else [node]
    below = [f for f in factors if f.is_Pow and f.exp.is_Number and f.exp.is_negative]
    if below:
        above = "*".join(_written(f) for f in factors if f not in below) or "1"
        return f"({above}/{'/'.join(_written(f.base**-f.exp) for f in below)})"
    return f"({_JOINED[kind].join(map(_written, node.args))})"


def _number(node: Any) -> str:
    text = str(node) if node.is_Rational else repr(_real(node))
    return text if text.replace(".", "").isdigit() else f"({text})"


def _real(node: Any) -> float:
    try:
        value = float(node)
    except TypeError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(
            f"sympy's {str(node)[:40]} is not a finite real number. If it is meant as a name, "
            "make it a Symbol."
        )
    return value


def _unsupported(node: Any) -> InputError:
    return InputError(
        f"sympy's {type(node).__name__} is not supported, in {str(node)[:60]}. "
        "Write it out, or write the model in Python."
    )
