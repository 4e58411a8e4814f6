"""XPPAUT's formulas as programs for the stack machine of text equations.

Its precedence is not Python's: every operator groups from the left, and comparisons bind as
tightly as powers. Functions and sums are written out as they are met.
"""

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy import special

from sweep._errors import InputError, unknown
from sweep._spec.text.expressions import (
    EARLIER,
    FUNCTIONS,
    MAX_DEPTH,
    MAX_OPERATIONS,
    NUMBER,
    Expression,
    Operation,
    reached,
    truth,
)
from sweep._spec.xpp.declarations import NAME, Declarations, Formula

Item = float | str | Operation
Program = list[Item]


_FOR_ZERO = 2.23e-15
"""What XPPAUT divides by in place of zero. Files rely on it, as in 1/(1 + K/c) from c = 0."""


def _divide(a: Any, b: Any) -> Any:
    # Added, since a choice between b and a constant would lose the derivative there.
    return a / (b + jnp.where(b == 0, _FOR_ZERO, 0.0))


def _mod(a: Any, b: Any) -> Any:
    rest = jnp.fmod(a, b)
    return jnp.where(rest < 0, rest + b, rest)


_SUM, _PRODUCT, _POWER = range(3)
_ADD = Operation(jnp.add, 2)
_COMPARISONS = {
    "<": truth(jnp.less),
    ">": truth(jnp.greater),
    "<=": truth(jnp.less_equal),
    ">=": truth(jnp.greater_equal),
    "==": truth(jnp.equal),
    "!=": truth(jnp.not_equal),
}
_OPERATORS = {
    "+": (_SUM, _ADD),
    "-": (_SUM, Operation(jnp.subtract, 2)),
    "|": (_SUM, truth(jnp.logical_or)),
    "*": (_PRODUCT, Operation(jnp.multiply, 2)),
    "/": (_PRODUCT, Operation(_divide, 2)),
    "&": (_PRODUCT, truth(jnp.logical_and)),
    "^": (_POWER, FUNCTIONS["pow"]),
    "**": (_POWER, FUNCTIONS["pow"]),
    **{symbol: (_POWER, operation) for symbol, operation in _COMPARISONS.items()},
}
_PREFIXES = {
    "-": Operation(lambda x: -x, 1),
    "+": Operation(lambda x: x, 1),
    "not": Operation(lambda x: jnp.where(x == 0, 1.0, 0.0), 1),
}
_SHARED = "sin cos tan asin acos atan atan2 sinh cosh tanh exp ln log log10 sqrt abs sign ceil"
_FUNCTIONS = {
    **{name: FUNCTIONS[name] for name in _SHARED.split()},
    "heav": FUNCTIONS["heaviside"],
    "flr": FUNCTIONS["floor"],
    "min": Operation(jnp.minimum, 2),
    "max": Operation(jnp.maximum, 2),
    "mod": Operation(_mod, 2),
    "erf": Operation(special.erf, 1),
    "erfc": Operation(special.erfc, 1),
    "lgamma": Operation(special.gammaln, 1),
}
LINEAR = {
    **dict.fromkeys([_ADD, _OPERATORS["-"][1], _PREFIXES["-"], _PREFIXES["+"]], "sum"),
    _OPERATORS["*"][1]: "product",
    _OPERATORS["/"][1]: "quotient",
    FUNCTIONS["where"]: "choice",
}
"""The operations that noise can pass through."""
_NUMBER = re.compile(rf"{NUMBER}(?![\w.])")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|i'|{NAME}|\*\*|[<>=!]=|\S")
_WORK_PER_TERM = 5
"""Tokens read for each term allowed. Counting them stops a sum or function that makes no terms."""


class Compiler:
    """Turns formulas into expressions, and gathers the definitions that those need."""

    def __init__(self, file: Declarations) -> None:
        self.file = file
        self.definitions: dict[str, Expression] = {}
        self.work = self.depth = 0
        self._shared: dict[tuple[Item, ...], str] = {}

    def expression(self, formula: Formula) -> Expression:
        self.depth = 0  # an earlier formula may have failed midway
        return Expression(tuple(_Parser(self, formula, {}).whole()))

    def atom(self, program: Program) -> Item:
        """A name for `program`, so that it is worked out once however often it is used."""
        if len(program) == 1:
            return program[0]
        name = self._shared.setdefault(key := tuple(program), f"#{len(self._shared)}")
        self.definitions[name] = Expression(key)
        return name

    def constant(self, program: Program, values: Mapping[str, float]) -> float | None:
        """The value of `program`, or None if it depends on more than `values`."""
        known: dict[str, Any] = dict(values)
        whole = Expression(tuple(program))
        parts = reached(whole.names, self.definitions.get)
        if {name for part in (whole, *parts.values()) for name in part.names} - {*known, *parts}:
            return None
        with jax.enable_x64(True):
            for name in sorted(parts, key=lambda name: int(name[1:])):
                known[name] = self.definitions[name].evaluate(known)
                self.work += len(self.definitions[name].program)
            return float(whole.evaluate(known))


class _Parser:
    def __init__(self, compiler: Compiler, formula: Formula, bound: dict[str, Item]) -> None:
        self.compiler, self.file, self.line = compiler, compiler.file, formula.line
        self.tokens, self.at, self.bound = [*_TOKEN.findall(formula.text.lower()), ""], 0, bound

    def whole(self) -> Program:
        program = self._operations(_SUM)
        self._expect("")
        return program

    def _next(self) -> str:
        self.compiler.work += 1
        if self.compiler.work > _WORK_PER_TERM * MAX_OPERATIONS:
            raise self.line.error(
                f"with functions and sums written out, the model is over the limit of "
                f"{MAX_OPERATIONS:,} terms. Write it in Python."
            )
        self.at += 1
        return self.tokens[self.at - 1]

    def _unexpected(self, token: str, wanted: str) -> InputError:
        found = repr(token[:40]) if token else "the end of the line"
        return self.line.error(f"expected {wanted}, but found {found}. Check the formula.")

    def _expect(self, wanted: str) -> None:
        if (token := self._next()) != wanted:
            raise self._unexpected(token, repr(wanted) if wanted else "an operator")

    def _operations(self, level: int, symbols: list[str] | None = None) -> Program:
        """`symbols` gathers the operators within one pair of brackets."""
        symbols = [] if symbols is None else symbols
        program = self._operand(level, symbols)
        while (entry := _OPERATORS.get(self.tokens[self.at])) and entry[0] >= level:
            symbols.append(self._next().replace("**", "^"))
            self._check_grouping(symbols[-2:])
            program += [*self._operations(entry[0] + 1, symbols), entry[1]]
        return program

    def _check_grouping(self, neighbours: list[str]) -> None:
        if neighbours == ["^", "^"]:
            self._note("a^b^c is read as (a^b)^c")
        elif _COMPARISONS.keys() & neighbours and set("+-*/") & set(neighbours):
            self._note("a comparison comes before arithmetic, so a<b+c is read as (a<b)+c")

    def _note(self, reading: str) -> None:
        self.file.notes.append(
            self.line.says(f"{reading}, as XPPAUT reads it. Add brackets if you meant otherwise.")
        )

    def _operand(self, level: int, symbols: list[str]) -> Program:
        self.compiler.depth += 1
        if self.compiler.depth > MAX_DEPTH:
            raise self.line.error(
                f"brackets and calls are over {MAX_DEPTH} deep, or a function calls itself. "
                "Name the parts of the formula."
            )
        token = self._next()
        program: Program
        if token in _PREFIXES:
            symbols += [token] * (level == _SUM)
            program = [*self._operations(max(level, _POWER), symbols), _PREFIXES[token]]
        elif token == "(":
            program = self._operations(_SUM)
            self._expect(")")
        elif _NUMBER.fullmatch(token):
            if math.isinf(float(token)):
                raise self.line.error(f"{token[:40]} is too large for a floating-point number.")
            program = [float(token)]
        elif not re.match(NAME, token):
            raise self._unexpected(token, "a number or a name")
        elif self.tokens[self.at] == "(":
            forms: dict[str, Callable[[], Program]]
            forms = {
                "if": self._choice,
                "sum": self._sum,
                "shift": self._shift,
                "delay": self._delay,
            }
            program = forms[token]() if token in forms else self._call(token)
        else:
            program = [self._name(token)]
        self.compiler.depth -= 1
        return program

    def _name(self, name: str) -> Item:
        if name in self.bound:
            return self.bound[name]
        if name in self.file.numbers:
            return self.file.numbers[name]
        if name in self.file.spelling or name == "t":
            return name
        if name == "pi":
            return math.pi
        if self.file.is_output(name):
            raise self.line.error(f"{name} is an aux output. Define it as {name}=... to use it.")
        raise self.line.error(str(unknown("name", name, list(self.file.spelling.values())[:200])))

    def _arguments(self, name: str, count: int) -> list[Program]:
        self._expect("(")
        arguments = [self._operations(_SUM)]
        while (token := self._next()) == ",":
            arguments.append(self._operations(_SUM))
        if token != ")":
            raise self._unexpected(token, "')'")
        if len(arguments) != count:
            raise self.line.error(f"{name} takes {count} argument(s), not {len(arguments)}.")
        return arguments

    def _call(self, name: str) -> Program:
        if function := self.file.functions.get(name):
            values = list(map(self.compiler.atom, self._arguments(name, len(function.arguments))))
            bound = {f"arg{i}": value for i, value in enumerate(values, 1)}
            bound |= dict(zip(function.arguments, values, strict=True))
            return [self.compiler.atom(_Parser(self.compiler, function, bound).whole())]
        if name.startswith("bessel"):
            raise self.line.error("Bessel functions are not supported. Write the model in Python.")
        if name not in _FUNCTIONS:
            error = unknown("function", name, [*self.file.functions, *_FUNCTIONS][:200])
            raise self.line.error(f"if {name}(...) is a product, add a *. {error}")
        arguments = self._arguments(name, _FUNCTIONS[name].arity)
        return [*(item for argument in arguments for item in argument), _FUNCTIONS[name]]

    def _choice(self) -> Program:
        program = self._arguments("if", 1)[0]
        for word in ("then", "else"):
            self._expect(word)
            program += self._arguments(word, 1)[0]
        return [*program, FUNCTIONS["where"]]

    def _delay(self) -> Program:
        value, delay = self._arguments("delay", 2)
        return [*value, "t", *delay, _OPERATORS["-"][1], EARLIER]

    def _whole_number(self, program: Program, what: str) -> int:
        value = self.compiler.constant(program, {})
        if value is None or not math.isfinite(value):
            raise self.line.error(
                f"{what} that can vary is not supported. Declare what it uses with number, not par."
            )
        return int(value)

    def _sum(self) -> Program:
        low, high = (self._whole_number(end, "a sum's end") for end in self._arguments("sum", 2))
        self._expect("of")
        if high < low:
            raise self.line.error(f"the sum from {low} to {high} is empty. Swap its ends.")
        body, outer = self.at, self.bound
        program: Program = [0.0]
        for index in range(low, high + 1):
            self.at, self.bound = body, outer | {"i'": float(index)}
            program += [*self._arguments("of", 1)[0], _ADD]
        self.bound = outer
        return program

    def _shift(self) -> Program:
        """The name that was declared so many places after another of its kind."""
        first, offset = self._arguments("shift", 2)
        for table in (self.file.equations, self.file.fixed, self.file.params):
            if len(first) == 1 and first[0] in table:
                names = list(table)
                place = names.index(str(first[0])) + self._whole_number(offset, "a shift")
                if 0 <= place < len(names):
                    return [names[place]]
        raise self.line.error("this shift leads to no state, fixed variable or parameter.")
