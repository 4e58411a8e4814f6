"""Walk a jaxpr, and apply each primitive's rule."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sweep._backend.jaxprs import Equation, callee, needed, opened
from sweep._backend.simd import arithmetic, control, elements, indexing, reductions, rows
from sweep._backend.simd.ir import INT, Builder, Unsupported
from sweep._backend.simd.tensor import Tensor, computed, known, tabulate


def translate(
    b: Builder, closed: Any, operands: Sequence[Tensor], wanted: Sequence[bool] | None = None
) -> list[Any]:
    """The jaxpr's results, or None for each that is not `wanted`."""
    jaxpr, constants = opened(closed)
    wanted = wanted or [True] * len(jaxpr.outvars)
    results = [var for var, keep in zip(jaxpr.outvars, wanted, strict=True) if keep]
    equations, uses = needed(jaxpr, results)
    arrays: dict[Any, Tensor] = {}

    def bind(variables: Sequence[Any], values: Sequence[Tensor]) -> None:
        for var, value in zip(variables, values, strict=True):
            arrays[var] = computed(b, value) if uses[var] > 1 else value

    def read(atom: Any) -> Tensor:
        return known(b, atom.val, atom.aval.dtype) if hasattr(atom, "val") else arrays[atom]

    for var, value in zip(jaxpr.constvars, constants, strict=True):
        arrays[var] = known(b, value, var.aval.dtype)
    bind(jaxpr.invars, operands)
    for equation in equations:
        outputs = _apply(b, equation, [read(atom) for atom in equation.invars], uses)
        bind(equation.outvars, outputs if isinstance(outputs, list) else [outputs])
    return [read(var) if keep else None for var, keep in zip(jaxpr.outvars, wanted, strict=True)]


def _apply(b: Builder, equation: Equation, operands: list[Tensor], uses: Counter[Any]) -> Any:
    if (inner := callee(equation)) is not None:
        return control.call(translate, b, inner, operands, [uses[y] > 0 for y in equation.outvars])
    if (name := equation.primitive.name) not in RULES:
        raise Unsupported(name)
    result = RULES[name](b, equation, *operands)
    adds_up = name in reductions.RULES or name.startswith("scatter")
    if adds_up and equation.outvars[0].aval.dtype == np.uint32:
        return tabulate(b, result.shape, INT, lambda at: arithmetic.as_uint32(b, result.at(at)))
    return result


RULES: dict[str, Any] = {
    **dict.fromkeys([*elements.RULES, *elements.RULES_WITH_PARAMETERS], elements.elementwise),
    **indexing.RULES,
    **reductions.RULES,
    **rows.RULES,
    **{name: partial(rule, translate) for name, rule in control.RULES.items()},
}
"""Every primitive that this back end knows."""
