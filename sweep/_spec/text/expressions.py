"""Arithmetic as text. It is parsed against an allow-list and never handed to `eval`."""

import ast
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple

import jax.numpy as jnp

from sweep._errors import InputError, unknown
from sweep._spec.delays import earlier
from sweep._spec.text_file import plain

MAX_LENGTH = 10_000
MAX_DEPTH = 64
MAX_OPERATIONS = 20_000
_LARGEST_INTEGER_POWER = 64
CONSTANTS = {"pi": math.pi, "π": math.pi}


class Operation(NamedTuple):
    function: Callable[..., Any]
    arity: int
    """Negative for any number from two."""


def truth(comparison: Callable[..., Any]) -> Operation:
    return Operation(lambda a, b: jnp.where(comparison(a, b), 1.0, 0.0), 2)


def _power(base: Any, exponent: Any) -> Any:
    # Repeated multiplication is many times faster, and has a derivative at zero.
    whole = isinstance(exponent, float) and exponent.is_integer()
    small = whole and abs(exponent) <= _LARGEST_INTEGER_POWER
    return jnp.power(base, int(exponent) if small else exponent)


_UNARY = "exp expm1 log log1p log2 log10 sqrt cbrt sin cos tan sinh cosh tanh abs sign floor ceil"
FUNCTIONS = {
    **{name: Operation(getattr(jnp, name), 1) for name in _UNARY.split()},
    **{
        prefix + name: Operation(getattr(jnp, "arc" + name), 1)
        for prefix in ("a", "arc")
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    "ln": Operation(jnp.log, 1),
    "atan2": Operation(jnp.arctan2, 2),
    "pow": Operation(_power, 2),
    "mod": Operation(jnp.mod, 2),
    "min": Operation(lambda *values: reduce(jnp.minimum, values), -1),
    "max": Operation(lambda *values: reduce(jnp.maximum, values), -1),
    "heaviside": Operation(lambda x: jnp.where(x >= 0, 1.0, 0.0), 1),
    "where": Operation(lambda test, yes, no: jnp.where(test != 0, yes, no), 3),
}
OPERATORS: dict[type[ast.AST], Operation] = {
    ast.Add: Operation(jnp.add, 2),
    ast.Sub: Operation(jnp.subtract, 2),
    ast.Mult: Operation(jnp.multiply, 2),
    ast.Div: Operation(jnp.divide, 2),
    ast.Mod: FUNCTIONS["mod"],
    ast.Pow: FUNCTIONS["pow"],
    ast.USub: Operation(lambda x: -x, 1),
    ast.UAdd: Operation(lambda x: x, 1),
    ast.Lt: truth(jnp.less),
    ast.LtE: truth(jnp.less_equal),
    ast.Gt: truth(jnp.greater),
    ast.GtE: truth(jnp.greater_equal),
}
EARLIER = Operation(earlier, 2)
"""A value, and the time at which it is read."""
NAME = re.compile(r"[^\W\d]\w*")
NUMBER = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
TOKEN = re.compile(
    rf"(?P<number>{NUMBER})|(?P<name>{NAME.pattern})"
    r"|(?P<symbol>\*\*|[<>]=?|[-+*/%^(),])|(?P<other>\S)"
)
_TYPESET = str.maketrans({"×": "*", "·": "*", "⋅": "*", "²": "^2", "³": "^3"})  # noqa: RUF001


@dataclass(frozen=True)
class Expression:
    """A program for a stack machine: push a number, push a name's value, or apply an operation."""

    program: tuple[float | str | Operation, ...]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(item for item in self.program if isinstance(item, str)))

    def require(self, known: Collection[str], where: str, remedy: str = "") -> None:
        for name in self.names:
            if name not in known and name not in CONSTANTS:
                euler = " For Euler's number, write exp(1)." * (name == "e")
                raise InputError(f"{unknown('name', name, known, f'in {where}')}{remedy}{euler}")

    def evaluate(self, values: Mapping[str, Any]) -> Any:
        stack: list[Any] = []
        for item in self.program:
            if isinstance(item, Operation):
                stack[-item.arity :] = [item.function(*stack[-item.arity :])]
            elif isinstance(item, str):
                stack.append(values[item] if item in values else CONSTANTS[item])
            else:
                stack.append(item)
        return stack[0]


def reached(
    roots: Iterable[str], find: Callable[[str], Expression | None]
) -> dict[str, Expression]:
    """The formulas that the names `roots` need. `find` gives a name's formula, if it has one."""
    found: dict[str, Expression] = {}
    todo = list(roots)
    while todo:
        if (name := todo.pop()) not in found and (formula := find(name)):
            found[name] = formula
            todo += formula.names
    return found


def too_many_terms(subject: str = "equations") -> InputError:
    return InputError(f"The {subject} have over {MAX_OPERATIONS} terms. Write the model in Python.")


def reads_earlier(expressions: Iterable[Expression]) -> bool:
    return any(item is EARLIER for each in expressions for item in each.program)


def untypeset(text: str) -> str:
    return plain(text).translate(_TYPESET)


def refusal(text: str, where: str, problem: str) -> InputError:
    shown = text if len(text) <= 80 else text[:77] + "..."
    return InputError(f"Cannot read {where}, {shown!r}: {problem}")


def parse(text: str, where: str, varying: Collection[str] = ()) -> Expression:
    """`where` says which expression this is. A name in `varying` may be read at an earlier time."""
    refuse = partial(refusal, text, where)
    if len(text) > MAX_LENGTH:
        raise refuse(f"it is over {MAX_LENGTH} characters long. Name its parts in definitions.")
    source, atoms = _disguise(untypeset(text), refuse)
    try:
        tree = ast.parse(source, mode="eval")
    except SyntaxError:
        raise refuse("look for a missing operand or an unmatched bracket.") from None
    except (RecursionError, MemoryError):
        raise refuse("it has too many terms. Name its parts in definitions.") from None
    program: list[float | str | Operation] = []
    todo: list[ast.AST] = [tree.body]
    while todo:
        item, operands = _instruction(todo.pop(), atoms, varying, refuse)
        program.append(item)
        todo.extend(operands)
    return Expression(tuple(reversed(program)))


def _disguise(text: str, refuse: Callable[[str], InputError]) -> tuple[str, dict[str, float | str]]:
    """Swap every name and number for a placeholder, so that `lambda` is a name like any other."""
    atoms: dict[str, float | str] = {}
    pieces: list[str] = []
    depth, previous = 0, ""
    for match in TOKEN.finditer(text):
        token, kind = match[0], match.lastgroup
        if kind == "other":
            raise refuse(
                f"{token!r} has no meaning here. Use + - * / ^, round brackets and functions."
            )
        after_value = previous in (")", "number") or (previous == "name" and token != "(")
        if after_value and (kind != "symbol" or token == "("):
            raise refuse(f"an operator is missing before {token!r}. Write products with *.")
        depth += (token == "(") - (token == ")")
        if depth > MAX_DEPTH:
            raise refuse(f"its brackets are over {MAX_DEPTH} deep. Name its parts in definitions.")
        if kind == "symbol":
            pieces.append("**" if token == "^" else token)
        else:
            if kind == "number" and math.isinf(float(token)):
                raise refuse(f"{token} is too large for a floating-point number.")
            pieces.append(f"_{len(atoms)}")
            atoms[pieces[-1]] = float(token) if kind == "number" else token
        previous = token if kind == "symbol" else str(kind)
    return " ".join(pieces), atoms


def _instruction(
    node: ast.AST,
    atoms: Mapping[str, float | str],
    varying: Collection[str],
    refuse: Callable[[str], InputError],
) -> tuple[float | str | Operation, list[ast.expr]]:
    match node:
        case ast.Name(id=placeholder):
            return atoms[placeholder], []
        case ast.UnaryOp(op=op, operand=operand) if type(op) in OPERATORS:
            return OPERATORS[type(op)], [operand]
        case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in OPERATORS:
            return OPERATORS[type(op)], [left, right]
        case ast.Call(func=ast.Name(id=placeholder), args=args, keywords=[]):
            name = str(atoms[placeholder])
            if name not in FUNCTIONS and name in varying and len(args) == 1:
                return EARLIER, [node.func, *args]
            if name not in FUNCTIONS:
                raise refuse(
                    f"if {name}(...) is a product, add a *. {unknown('function', name, FUNCTIONS)}"
                )
            function, arity = FUNCTIONS[name]
            if len(args) != arity and not (arity < 0 and len(args) >= 2):
                wanted = "two or more" if arity < 0 else arity
                raise refuse(f"{name} takes {wanted} argument(s), not {len(args)}.")
            return Operation(function, len(args)), args
    raise refuse("only numbers, names, arithmetic, single comparisons and functions are allowed.")
