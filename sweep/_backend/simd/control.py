"""Rules for loops, branches and calls.

A loop runs until no lane is active, and a lane that has left it keeps its values. A branch that no
lane takes is skipped. Small arrays pass through as values, and large ones through memory.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from jax.extend.core import Literal

from sweep._backend.jaxprs import Equation, opened, scan_counts, weight
from sweep._backend.simd import arithmetic
from sweep._backend.simd.indexing import layer, stacked
from sweep._backend.simd.ir import BOOL, Builder, Constant, Index, Value, constant
from sweep._backend.simd.tensor import (
    Stored,
    Tensor,
    Unrolled,
    computed,
    is_small,
    kind_of,
    loaded,
    stored_copy,
)

Translate = Callable[..., list[Tensor]]
"""(builder, jaxpr, operands) to results."""
_HEAVIEST_INLINED = 400
"""Operations. A heavier function is written once and called, to keep wide models' code short."""


class _Carried:
    """Arrays that a loop or a branch replaces."""

    def __init__(self, b: Builder, initial: Sequence[Tensor]) -> None:
        self._builder, self._initial = b, initial
        self._memory = {
            k: stored_copy(b, x) for k, x in enumerate(initial) if not is_small(x.shape)
        }
        small = [x for x in initial if is_small(x.shape)]
        self.values = [value for x in small for value in x.values]
        self.kinds = [x.kind for x in small for _ in x.values]
        self.types = [b.type(kind) for kind in self.kinds]

    def arrays(self, values: Sequence[Value]) -> list[Tensor]:
        b, rest = self._builder, iter(values)
        return [
            self._memory.get(k)
            or Unrolled(b, x.shape, x.kind, [next(rest) for _ in range(math.prod(x.shape))])
            for k, x in enumerate(self._initial)
        ]

    def replace(self, old: Sequence[Value], new: Sequence[Tensor], lanes: Value) -> list[Value]:
        """Take the arrays `new` in the given lanes. Returns the next values."""
        b = self._builder
        # Any of them may read another's memory, so all are computed before one is overwritten.
        apart = {
            k: self._set_apart(new[k]) for k, memory in self._memory.items() if new[k] is not memory
        }
        for k, array in apart.items():
            self._memory[k].assign_in(lanes, array)
        values = [value for x in new if is_small(x.shape) for value in x.values]
        return [
            value if self._only_differs_in(lanes, value, was) else b.select(lanes, kind, value, was)
            for kind, value, was in zip(self.kinds, values, old, strict=True)
        ]

    def _only_differs_in(self, lanes: Value, value: Value, was: Value) -> bool:
        """As when a branch inside a loop has changed it, and so has heeded the loop's lanes."""
        patched = self._builder.patched
        while value in patched and patched[value][0] == lanes:
            value = patched[value][1]
        return value == was

    def _set_apart(self, x: Tensor) -> Tensor:
        if isinstance(x, Stored) and all(x.first != own.first for own in self._memory.values()):
            return x
        return stored_copy(self._builder, x)


def _while(translate: Translate, b: Builder, equation: Equation, *operands: Tensor) -> list[Tensor]:
    params = equation.params
    tested, fixed = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    constants, carried = [computed(b, x) for x in operands[:fixed]], _Carried(b, operands[fixed:])
    going: list[Value] = []

    def test(values: list[Value]) -> str:
        (holds,) = translate(b, params["cond_jaxpr"], constants[:tested] + carried.arrays(values))
        going.append(b.both(b.active, holds.at(())))
        return b.any(going[0])

    def body(values: list[Value]) -> list[Value]:
        b.active = going[0]
        new = translate(b, params["body_jaxpr"], constants[tested:] + carried.arrays(values))
        return carried.replace(values, new, going[0])

    return carried.arrays(b.loop(carried.types, carried.values, test, body))


def _scan(translate: Translate, b: Builder, equation: Equation, *operands: Tensor) -> list[Tensor]:
    jaxpr, length = equation.params["jaxpr"], equation.params["length"]
    fixed, carries = scan_counts(equation)
    constants = [computed(b, x) for x in operands[:fixed]]
    state, rows = list(operands[fixed : fixed + carries]), operands[fixed + carries :]
    first, step = (length - 1, -1) if equation.params["reverse"] else (0, 1)

    def iteration(index: Index, state: list[Tensor]) -> tuple[list[Tensor], list[Tensor]]:
        results = translate(b, jaxpr, [*constants, *state, *(layer(b, x, index) for x in rows)])
        return results[:carries], results[carries:]

    unroll = equation.params["unroll"]
    if length > 0 and (unroll is True or not 0 < unroll < length):
        layers = []
        for number in range(length):
            state, outputs = iteration(first + step * number, state)
            layers.append(outputs)
        return state + [stacked(b, column[::step]) for column in zip(*layers, strict=True)]

    carried = _Carried(b, state)
    counters = [k for k in range(carries) if _counts(opened(jaxpr)[0], fixed, k, state[k])]
    collected = [Stored(b, y.aval.shape, kind_of(y.aval.dtype)) for y in equation.outvars[carries:]]

    def body(number: Index, *values: Value) -> list[Value]:
        index, state = b.affine(first, [(step, number)]), carried.arrays(values)
        b.uniform.update(state[k].at(()) for k in counters)
        state, outputs = iteration(index, state)
        for memory, output in zip(collected, outputs, strict=True):
            memory.assign(output, lambda at: [index, *at])
        return carried.replace(values, state, constant(True, BOOL))

    final = carried.arrays(b.count(length, body, carried.kinds, carried.values))
    return final + [loaded(b, memory) for memory in collected]


def _counts(body: Any, fixed: int, k: int, initial: Tensor) -> bool:
    """Whether a scan's k-th carry is a counter, such as `fori_loop`'s, which all lanes share."""
    if initial.shape or not isinstance(initial.at(()), Constant):
        return False
    return any(
        step.primitive.name == "add"
        and step.outvars[0] is body.outvars[k]
        and step.invars[0] is body.invars[fixed + k]
        and isinstance(step.invars[1], Literal)
        for step in body.eqns
    )


def _cond(
    translate: Translate, b: Builder, equation: Equation, which: Tensor, *operands: Tensor
) -> list[Tensor]:
    branches, index = equation.params["branches"], which.at(())
    if isinstance(index, Constant):
        return translate(b, branches[index.number], operands)
    operands = tuple(computed(b, x) for x in operands)
    # The branch with least to do runs for all lanes, and the others overwrite its results.
    lightest, *others = sorted(range(len(branches)), key=lambda k: weight(branches[k]))

    def lanes_of(number: int) -> Value:
        return b.both(
            b.active, arithmetic.equal(b, which.kind, index, constant(number, which.kind))
        )

    everyone, b.active = b.active, lanes_of(lightest)
    carried = _Carried(b, translate(b, branches[lightest], operands))
    b.active, values = everyone, carried.values

    def overwrite(number: int, values: list[Value]) -> list[Value]:
        lanes = lanes_of(number)

        def body() -> list[Value]:
            b.active = lanes
            return carried.replace(values, translate(b, branches[number], operands), lanes)

        merged = b.when(b.any(lanes), body, carried.types, values)
        b.patched.update(
            (new, (everyone, old)) for new, old in zip(merged, values, strict=True) if new != old
        )
        return merged

    for number in others:
        values = overwrite(number, values)
    return carried.arrays(values)


def _platform(_: Translate, b: Builder, equation: Equation) -> list[Tensor]:
    choices = equation.params["platforms"]
    index = next(k for k, names in enumerate(choices) if names is None or "cpu" in names)
    return [Unrolled(b, (), "i32", [constant(index, "i32")])]


class _Subroutine(NamedTuple):
    """Arguments and results have fixed places in memory, which is safe since nothing recurses."""

    name: str
    arguments: list[Stored]
    results: list[Any]


def _subroutine(
    translate: Translate, b: Builder, jaxpr: Any, wanted: Sequence[bool]
) -> _Subroutine:
    key = (jaxpr, tuple(wanted))
    if key not in b.module.subroutines:
        inner = Builder(b.module)
        inner.active = "%active"
        formal = opened(jaxpr)[0].invars
        arguments = [Stored(inner, x.aval.shape, kind_of(x.aval.dtype)) for x in formal]
        results = translate(inner, jaxpr, [loaded(inner, x) for x in arguments], wanted)
        made = _Subroutine(b.name("f"), arguments, [x and stored_copy(inner, x) for x in results])
        inner.define(made.name, f", {b.type(BOOL)} %active")
        b.module.subroutines[key] = made
    return b.module.subroutines[key]


def call(
    translate: Translate, b: Builder, jaxpr: Any, operands: Sequence[Tensor], wanted: Sequence[bool]
) -> list[Tensor]:
    if weight(jaxpr) <= _HEAVIEST_INLINED:
        return translate(b, jaxpr, operands, wanted)
    routine = _subroutine(translate, b, jaxpr, wanted)

    def here(x: Stored) -> Stored:
        return Stored(b, x.shape, x.kind, x.first)

    def kept(x: Stored) -> Tensor:
        return loaded(b, here(x)) if is_small(x.shape) else stored_copy(b, here(x))

    for argument, operand in zip(routine.arguments, operands, strict=True):
        here(argument).assign(operand)
    b.lines.append(f"call void @{routine.name}(ptr %scratch, {b.type(BOOL)} {b.active})")
    return [x and kept(x) for x in routine.results]


RULES: dict[str, Callable[..., list[Tensor]]] = {
    "while": _while,
    "scan": _scan,
    "cond": _cond,
    "platform_index": _platform,
}
