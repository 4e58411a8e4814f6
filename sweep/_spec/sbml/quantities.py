"""Sort a network's quantities into states, parameters and formulas, and work out their starts.

Beside a quantity `x` there are its rate `x'` and its value at time zero `x@0`, each with a formula
that is made when another needs it. A constant that is assigned from parameters alone stays a
formula, and so follows them. Any other initial assignment is of a start, or uses one, which the
equations cannot see. It gives a default, and an `Assignment` that a job works out for each point.
"""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any

import jax
import jax.numpy as jnp

from sweep._errors import InputError
from sweep._spec.assignments import Assignment
from sweep._spec.delays import NEUTRAL
from sweep._spec.sbml.mathml import RATE, TIME
from sweep._spec.sbml.network import Network
from sweep._spec.text.expressions import (
    MAX_OPERATIONS,
    Expression,
    Operation,
    reached,
    reads_earlier,
)
from sweep._spec.text.reader import function_of

_START = "@0"
_MOST_TERMS = 25 * MAX_OPERATIONS
"""Over the equations and all outputs, each of which repeats the rules that it needs."""


class Quantities:
    def __init__(self, network: Network) -> None:
        self.states: dict[str, float] = {}
        self.params: dict[str, float] = {}
        self.assignments: dict[str, Assignment] = {}
        self._network = network
        self._formulas = network.rules | network.fluxes | network.arguments
        self._terms = 0
        self._settle()

    def function(self, names: Sequence[str]) -> Callable[[Any, Any, Any], list[Any]]:
        """The values of `names`, as a function of (t, u, p) that holds nothing of libSBML's."""
        inputs = [TIME, *self.states, *self.params]
        starts = {name + _START: Expression((name,)) for name in self.params}
        steps = starts | self._in_order(names, {*inputs, *starts})
        earlier = [step.names[0] for step in steps.values() if reads_earlier([step])]
        if any(name.endswith(RATE) for name in reached(earlier, steps.get)):
            raise InputError(f"{self._network.document.label}: {NEUTRAL}")
        return function_of([Expression((name,)) for name in names], steps, inputs)

    def formula(self, name: str) -> Callable[[Any, Any, Any], Any]:
        function = self.function([name])
        return lambda t, u, p: function(t, u, p)[0]

    def inputs_of(self, name: str) -> set[str]:
        """Every name that goes into it, as far back as the states and the parameters."""
        formulas = self._in_order([name], {TIME, *self.states, *self.params}).values()
        return {name}.union(*(formula.names for formula in formulas))

    def reads_earlier(self, names: Sequence[str]) -> bool:
        return reads_earlier(self._in_order(names, {TIME, *self.states, *self.params}).values())

    def history(self) -> dict[str, Callable[[Any, Any, Any], Any]]:
        """An initial assignment that uses the time also holds before the start."""

        def one(state: str) -> Callable[[Any, Any, Any], Any] | None:
            inputs = [TIME + _START, *(name + _START for name in (*self.states, *self.params))]
            steps = self._in_order([state + _START], set(inputs) - {state + _START})
            function = function_of([Expression((state + _START,))], steps, inputs)
            is_timed = any(inputs[0] in step.names for step in steps.values())
            return (lambda t, u, p: function(t, u, p)[0]) if is_timed else None

        found = {state: one(state) for state in self.states if state in self._network.initial}
        return {state: function for state, function in found.items() if function}

    def _settle(self) -> None:
        network = self._network
        names = [n for n in network.elements if n in network.numbers or n in network.initial]
        values: dict[str, Any] = {}
        sources: dict[str, set[str]] = {}
        defaults: dict[str, float] = {}
        steps = self._in_order([name + _START for name in names], ())
        if reads_earlier(steps.values()):
            raise InputError(
                f"{network.document.label} has a delay in an initial assignment, which is not "
                "supported. Give that start as a number."
            )
        for key, expression in steps.items():
            with jax.enable_x64(True):
                values[key] = float(expression.evaluate(values))
            sources[key] = set().union(*(sources[used] for used in expression.names))
            name = key.removesuffix(_START)
            if self._is_settable(name, values[key], sources[key]):
                defaults[name] = values[key]
                if sources[key]:
                    self.assignments[name] = self._assignment(name, sorted(sources[key]))
                sources[key] = {name}
        for name in filter(defaults.__contains__, names):
            (self.states if name in network.rates else self.params)[name] = defaults[name]

    def _assignment(self, name: str, sources: list[str]) -> Assignment:
        key, inputs = name + _START, [source + _START for source in sources]
        function = function_of([Expression((key,))], self._in_order([key], inputs), [TIME, *inputs])
        return Assignment(tuple(sources), lambda *values: function(0.0, values, ())[0])

    def _is_settable(self, name: str, value: float, sources: set[str]) -> bool:
        network = self._network
        if name in network.rates:
            if not math.isfinite(value):
                raise network.document.error(
                    network.elements[name], f"{name} starts at {value}. Give it a finite start."
                )
            return True
        if name not in network.elements or name in network.rules or not math.isfinite(value):
            return False
        return not sources or not sources.isdisjoint(network.rates)

    def _in_order(self, roots: Iterable[str], given: Collection[str]) -> dict[str, Expression]:
        """The formulas that lead from `given` to `roots`, each after those that it uses."""
        found = reached(roots, lambda name: None if name in given else self._formula(name))
        self._terms += sum(len(formula.program) for formula in found.values())
        if self._terms > _MOST_TERMS:
            raise InputError(
                f"{self._network.document.label} has over {_MOST_TERMS:,} terms with its rules "
                "written out, the most for a model."
            )
        order = TopologicalSorter({name: formula.names for name, formula in found.items()})
        try:
            return {name: found[name] for name in order.static_order() if name in found}
        except CycleError as error:
            circle = [name.removesuffix(_START) for name in error.args[1] if name[0] != "#"]
            raise InputError(
                f"{self._network.document.label}: these depend on each other in a circle, which "
                f"makes an algebraic rule: {' -> '.join(circle)[:300]}. Write one of them out."
            ) from None

    def _formula(self, name: str) -> Expression:
        if name.endswith(_START):
            return self._start(name.removesuffix(_START))
        if name.endswith(RATE):
            return self._rate(name.removesuffix(RATE))
        return self._formulas.get(name) or Expression((name + _START,))

    def _start(self, name: str) -> Expression:
        network = self._network
        if name == TIME or name in network.numbers:
            return Expression((network.numbers.get(name, 0.0),))
        if name in network.elements and name not in network.initial and name not in network.rules:
            raise network.document.error(
                network.elements[name], f"the parameter {name} has no value. Give it one."
            )
        program = (network.initial.get(name) or self._formula(name)).program
        return Expression(tuple(i + _START if isinstance(i, str) else i for i in program))

    def _rate(self, name: str) -> Expression:
        if name.endswith(RATE):
            raise InputError(
                f"{self._network.document.label} needs the second derivative of "
                f"{name.rstrip(RATE)}, which is not supported. Give its rate a rate rule."
            )
        if name in self._formulas and reads_earlier([self._formulas[name]]):
            raise InputError(f"{self._network.document.label}: {NEUTRAL}")
        if name in self._formulas:
            return _chain_rule(self._formulas[name])
        return self._network.rates.get(name) or Expression((float(name == TIME),))


def _chain_rule(formula: Expression) -> Expression:
    names = formula.names
    if not names:
        return Expression((0.0,))

    def rate(*operands: Any) -> Any:
        values, rates = operands[: len(names)], operands[len(names) :]
        # A constant is left out, since the slope along it may be NaN, as for n in 0^n.
        moving = [i for i, one in enumerate(rates) if not (isinstance(one, float) and one == 0)]

        def value(*varied: Any) -> Any:
            given = dict(zip(names, values, strict=True))
            given |= {names[i]: one for i, one in zip(moving, varied, strict=True)}
            return jnp.asarray(formula.evaluate(given), float)

        at, along = ([jnp.asarray(row[i], float) for i in moving] for row in (values, rates))
        return jax.jvp(value, at, along)[1] if moving else 0.0

    operands = (*names, *(name + RATE for name in names))
    return Expression((*operands, Operation(rate, len(operands))))
