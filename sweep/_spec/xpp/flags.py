"""XPPAUT's `global` lines as resets.

`global 1 f {x=a; y=b}` fires when f rises through zero, and with -1 when it falls. XPPAUT assigns
the states one after another, so that b sees the new x, but not a new parameter or fixed variable.
A parameter that such a line assigns is a state here, with no rate.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from sweep._errors import unknown
from sweep._spec.formulas import MAX_IMPULSES
from sweep._spec.model import Model
from sweep._spec.text.expressions import MAX_OPERATIONS, Expression
from sweep._spec.text.reader import formula_of, terms_in
from sweep._spec.xpp.declarations import Declarations, Formula
from sweep._spec.xpp.lines import Line

_FLAG = re.compile(r"([-+]?[01]) ?(?:\{([^{}]+)\}|([^{}]+?)) ?\{([^{}]*)\} ?;?")
_TESTS = {1: "({})>=0", -1: "({})<=0", 0: "t<=0"}
_OF_OUTPUT = ("out_put", "no_interp")
Read = Callable[[Formula], tuple[Expression, dict[str, Expression]]]
"""A formula's expression, and the definitions that it needs."""


class Flags:
    def __init__(self, file: Declarations) -> None:
        """Makes states of the parameters that are assigned."""
        self._file, self._terms = file, 0
        self._flags = [flag for flag in map(self._parsed, file.flags) if flag[2]]
        if self._flags and file.processes:
            raise file.flags[0].line.unsupported("resets (global) together with noise (wiener)")
        if len(self._flags) > MAX_IMPULSES:
            raise file.flags[MAX_IMPULSES].line.error(f"a model can have {MAX_IMPULSES} resets.")
        self._were_params = {k for *_, changes in self._flags for k, _ in changes} & {*file.params}
        for name in [name for name in file.params if name in self._were_params]:
            line = file.flags[0].line
            file.equations[name], file.starts[name] = (
                Formula(line, "0"),
                (line, file.params.pop(name)),
            )

    def _parsed(self, flag: Formula) -> tuple[int, Formula, list[tuple[str, Formula]]]:
        if not (match := _FLAG.fullmatch(flag.text)):
            raise flag.line.error("cannot read this reset. Write it like global 1 x-1 {x=0;y=y+1}.")
        sign, level = int(match[1]), (match[2] or match[3]).strip()
        if sign == 0 and level.lower() != "t":
            raise flag.line.error(
                "with the sign 0, XPPAUT fires only if a step happens to end on the zero. Give 1 "
                "for a rise through it, or -1 for a fall."
            )
        condition = Formula(flag.line, _TESTS[sign].format(level))
        return sign, condition, list(self._changes(flag.line, match[4]))

    def _changes(self, line: Line, text: str) -> Iterator[tuple[str, Formula]]:
        known = [*self._file.equations, *self._file.params]
        for part in filter(str.strip, text.split(";")):
            name, _, value = (each.strip() for each in part.partition("="))
            if name.lower() == "arret":
                raise line.error("arret would stop the run. Take it out, or set the rates to 0.")
            if name.lower() in known:
                yield name.lower(), Formula(line, value)
            elif name.lower() not in _OF_OUTPUT:
                raise line.error(str(unknown("state or parameter", name, known)))

    def impulses(self, read: Read) -> list[dict[str, Any]]:
        impulses = []
        for _, condition, changes in self._flags:
            steps = [(name, self._formula(read, each, len(changes))) for name, each in changes]
            after = partial(_in_turn, steps, list(self._file.equations), self._were_params)
            when = self._formula(read, condition, 1)
            impulses.append(
                {
                    "when": _unchanged(when),
                    "set": {self._file.spelling[name]: _one(after, name) for name, _ in changes},
                }
            )
        return impulses

    def _formula(self, read: Read, formula: Formula, repeats: int) -> Callable[..., Any]:
        """Of (t, u, p, the state so far). Fixed variables keep the values that they have at u."""
        expression, definitions = read(formula)
        self._terms += repeats * terms_in(expression, definitions)
        if self._terms > MAX_OPERATIONS:
            raise formula.line.error(f"the resets have over {MAX_OPERATIONS} terms. Remove some.")
        states, params = list(self._file.equations), list(self._file.params)
        fixed = [name for name in definitions if name in self._file.fixed]
        stale = [formula_of(Expression((name,)), states, definitions, params) for name in fixed]
        rest = {name: each for name, each in definitions.items() if name not in fixed}
        value = formula_of(expression, [*states, *fixed], rest, params)
        return lambda t, u, p, now: value(t, [*now, *(each(t, u, p) for each in stale)], p)

    def with_rules(self, model: Model) -> Model:
        pairs = zip(model._resets, self._flags, strict=True)
        resets = [reset._replace(reads_late=True, at_start=flag[0] == 0) for reset, flag in pairs]
        return replace(model, _resets=tuple(resets))


def _in_turn(
    steps: list[tuple[str, Callable[..., Any]]],
    states: list[str],
    last: set[str],
    t: Any,
    u: Any,
    p: Any,
) -> dict[str, Any]:
    now, new = dict(zip(states, u, strict=True)), {}
    for name, formula in steps:
        new[name] = formula(t, u, p, now.values())
        now[name] = now[name] if name in last else new[name]
    return new


def _one(after: Callable[..., dict[str, Any]], name: str) -> Callable[..., Any]:
    return lambda t, u, p: after(t, u, p)[name]


def _unchanged(formula: Callable[..., Any]) -> Callable[..., Any]:
    return lambda t, u, p: formula(t, u, p, u)
