"""A list of operations on single numbers, and its replay in NumPy or JAX."""

import math
import operator
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import CodeType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep._spec.delays import earlier
from sweep._spec.python.failures import LineError

PICK = "pick"
"""Takes one number from the results of a function of arrays."""
EARLIER = "earlier"
_INPUT = "input"
AS_IN_PYTHON = {"min": operator.lt, "max": operator.gt}
"""Each takes its second operand if that compares so with the first, and so never if it is NaN."""


@dataclass(frozen=True, eq=False)
class Step:
    position: int
    operation: Any
    """The name of a function that NumPy and JAX share, or else a function of arrays."""
    operands: tuple[Any, ...] = field(repr=False)
    """Earlier steps and constants."""
    is_flag: bool


class Tape:
    """An operation on the same operands is written once, so equal expressions are one step."""

    def __init__(self, inputs: int) -> None:
        self.steps = [Step(i, _INPUT, (), False) for i in range(inputs)]
        self.symbols: dict[Step, Any] = {}
        self.shapes: dict[Hashable, Any] = {}
        """Those of the results of each function of arrays."""
        self.assumed: dict[Step, bool] = {}
        """The answer to each question on the path that is being followed, in the order asked."""
        self.other_meanings: dict[Step, str] = {}
        """The operation that each of these steps may stand for instead: see `check`."""
        self.booleans: set[Step] = set()
        """Sums and products of flags, which to NumPy are flags again."""
        self.squares: dict[Step, Any] = {}
        """Of each modulus. Its even powers are smooth at zero, where it is not."""
        self.catchers: set[CodeType] = set()
        """The functions that have an `except`."""
        self.hazards: set[Step] = set()
        """The questions whose yes raises an error."""
        self.has_caught = False
        """Whether an `except` has given a value on some path."""
        self.notes: dict[tuple[str, int | None], LineError] = {}
        """Warnings, by their file and line."""
        self.paths = self.work = 0
        self._inputs = inputs
        self._written: dict[Hashable, Step] = {}

    def write(self, operation: Any, operands: Sequence[Any], is_flag: bool = False) -> Step:
        self.work += 1
        key = (operation, *operands)
        if (step := self._written.get(key)) is None:
            step = self._written[key] = Step(len(self.steps), operation, tuple(operands), is_flag)
            self.steps.append(step)
        return step

    def find(self, operation: str, *operands: Any) -> Step | None:
        return self._written.get((operation, *operands))

    def program(self, results: Sequence[Any]) -> "Program":
        def plain(operand: Any) -> Any:
            return _Result(operand.position) if isinstance(operand, Step) else operand

        needed, lines = {x for x in results if isinstance(x, Step)}, []
        for step in reversed(self.steps[self._inputs :]):
            if step in needed:
                needed.update(x for x in step.operands if isinstance(x, Step))
                lines.append((step.position, step.operation, tuple(map(plain, step.operands))))
        return Program(lines[::-1], [math.nan if x is None else plain(x) for x in results])


class _Result(NamedTuple):
    position: int


@dataclass(frozen=True)
class Program:
    """The steps that the results need. It holds none of the user's code."""

    lines: list[tuple[int, Any, tuple[Any, ...]]]
    results: list[Any]

    def replacing(self, operations: Mapping[int, str]) -> "Program":
        if not operations:
            return self
        return replace(self, lines=[(i, operations.get(i, op), of) for i, op, of in self.lines])

    def differences(self, operations: Mapping[int, str], t: Any, x: Any, p: Any) -> list[int]:
        """The steps that count at this point, and would have another value by `operations`."""
        read = self._run(t, x, p, np)
        needed, found = set(self.results), []
        for position, operation, operands in reversed(self.lines):
            if _Result(position) not in needed:
                continue
            if operation == "where":
                operands = operands[0], operands[1 if read(operands[0]) else 2]
            needed.update(operands)
            if other := operations.get(position):
                value = _function(other, np)(*map(read, operands))
                found += [position] * (not np.array_equal(value, read(_Result(position)), True))
        return found

    def __call__(self, t: Any, x: Sequence[Any], p: Sequence[Any], xp: Any = jnp) -> list[Any]:
        return list(map(self._run(t, x, p, xp), self.results))

    def _run(self, t: Any, x: Sequence[Any], p: Sequence[Any], xp: Any) -> Callable[[Any], Any]:
        """Gives what looks up the value of an operand."""
        is_whole, first = isinstance(p, jax.Array), 1 + len(x)
        values = dict(enumerate([t, *x, *(() if is_whole else p)]))

        def read(operand: Any) -> Any:
            if not isinstance(operand, _Result):
                return operand
            if operand.position not in values:
                values[operand.position] = p[operand.position - first]
            return values[operand.position]

        def as_array(operands: Sequence[Any]) -> Any:
            """Parameters that came in one array are not taken apart, only to be joined again."""
            start = getattr(operands[0], "position", 0) - first
            in_a_row = tuple(_Result(first + start + k) for k in range(len(operands)))
            if is_whole and 0 <= start <= len(p) - len(operands) and operands == in_a_row:
                return p[start : start + len(operands)]
            return xp.stack(list(map(read, operands)))

        for position, operation, operands in self.lines:
            if not isinstance(operation, str):
                values[position] = operation(xp, operands, as_array)
                continue
            args = list(map(read, operands))
            if operation == PICK:
                values[position] = args[0][int(args[1])]
            elif operation == "power" and _is_small_whole(operands[1]):
                # Repeated multiplication is faster, and has a derivative at zero.
                values[position] = xp.power(args[0], int(args[1]))
            else:
                values[position] = _function(operation, xp)(*args)
        return read


def _function(operation: str, xp: Any) -> Callable[..., Any]:
    if operation in AS_IN_PYTHON:
        return lambda a, b: xp.where(AS_IN_PYTHON[operation](b, a), b, a)
    return earlier if operation == EARLIER else getattr(xp, operation)


def _is_small_whole(operand: Any) -> bool:
    return isinstance(operand, float) and operand.is_integer() and abs(operand) <= 64
