"""Take equations that use `wiener` variables apart, into their drift and their noise.

XPPAUT gives such a variable the value dW/dt at each step, so an equation must be linear in them.
What multiplies each is a term of noise, which XPPAUT's Euler method reads in Itô's sense.
"""

from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter

from sweep._spec.text.expressions import Expression, Operation
from sweep._spec.xpp.formulas import LINEAR, Compiler, Item, Program

DRIFT = ""
Parts = dict[str, Program]
"""What multiplies each process, and under `DRIFT` the rest. A part that is zero is left out."""


class _NotLinear(Exception):
    pass


def split(
    compiler: Compiler, equations: Mapping[str, Expression], definitions: Mapping[str, Expression]
) -> tuple[dict[str, Expression], dict[str, dict[str, Expression]]]:
    """Each state's drift, and its noise by process."""
    file = compiler.file
    noisy: dict[str, Parts | None] = {name: {name: [1.0]} for name in file.processes}
    needs = {k: [name for name in e.names if name in definitions] for k, e in definitions.items()}
    try:
        for name in TopologicalSorter(needs).static_order() if noisy else ():
            if noisy.keys() & definitions[name].names:
                noisy[name] = _shared(compiler, _parts(definitions[name], noisy))
    except CycleError:
        return dict(equations), {}  # for the reader to refuse
    drifts: dict[str, Expression] = {}
    noise: dict[str, dict[str, Expression]] = {}
    for state, expression in equations.items():
        if (parts := _parts(expression, noisy)) is None:
            raise file.equations[state].line.error(
                "a wiener variable may only be added, times a factor, as in f + s*x*w. Inside a "
                "function, a power or a product with another, it has no meaning in continuous time."
            )
        drifts[state] = Expression(tuple(parts.pop(DRIFT, [0.0])))
        noise |= {state: {k: Expression(tuple(g)) for k, g in parts.items()}} if parts else {}
    return drifts, noise


def _shared(compiler: Compiler, parts: Parts | None) -> Parts | None:
    return parts and {key: [compiler.atom(program)] for key, program in parts.items()}


def _parts(expression: Expression, noisy: Mapping[str, Parts | None]) -> Parts | None:
    """None if it is not linear in the processes."""
    if not noisy.keys() & expression.names:
        return {DRIFT: list(expression.program)}
    stack: list[Parts] = []
    try:
        for item in expression.program:
            if isinstance(item, Operation):
                stack[-item.arity :] = [_applied(item, stack[-item.arity :])]
            else:
                stack.append(_leaf(item, noisy))
    except _NotLinear:
        return None
    return stack[0]


def _leaf(item: Item, noisy: Mapping[str, Parts | None]) -> Parts:
    if not isinstance(item, str) or item not in noisy:
        return {DRIFT: [item]}
    if (parts := noisy[item]) is None:
        raise _NotLinear
    return dict(parts)


def _applied(operation: Operation, operands: list[Parts]) -> Parts:
    is_plain = [parts.keys() == {DRIFT} for parts in operands]
    first, last = operands[0], operands[-1]
    if all(is_plain):
        return {DRIFT: [*(item for parts in operands for item in parts[DRIFT]), operation]}
    match LINEAR.get(operation):
        case "sum":
            return {
                key: first[key] if len(operands) == 2 and key not in last else [
                    *(item for parts in operands for item in parts.get(key, [0.0])), operation
                ]
                for key in first | last
            }  # fmt: skip
        case "product" if is_plain[0]:
            return {key: [*first[DRIFT], *part, operation] for key, part in last.items()}
        case "product" | "quotient" if is_plain[1]:
            return {key: [*part, *last[DRIFT], operation] for key, part in first.items()}
        case "choice" if is_plain[0]:
            yes, no = operands[1:]
            return {
                key: [*first[DRIFT], *yes.get(key, [0.0]), *no.get(key, [0.0]), operation]
                for key in yes | no
            }
    raise _NotLinear
