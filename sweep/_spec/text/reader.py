"""Models whose equations are text."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from sweep._errors import InputError
from sweep._spec.formulas import Formula
from sweep._spec.model import Model, model
from sweep._spec.schema import Equations, validate
from sweep._spec.text.expressions import MAX_OPERATIONS, NAME, Expression, parse
from sweep._spec.values import numbers


def from_table(data: Mapping[str, Any]) -> Model:
    """A model from a job's `[model]` table, with `params` and `initial` as its defaults."""
    table = validate(Equations, data, "the model")
    params = numbers(table.params, "parameter")
    starts = numbers(table.initial, "state", table.equations)
    _check_names(table, params)
    if missing := [name for name in table.equations if name not in starts]:
        raise InputError(f"No start is given for {', '.join(missing)}. Add it under initial.")
    known = ["t", *table.equations, *params, *table.definitions]

    def read(texts: Mapping[str, str | float], kind: str) -> dict[str, Expression]:
        parsed = {name: parse(str(text), f"the {kind} {name}") for name, text in texts.items()}
        for name, expression in parsed.items():
            expression.require(
                known, f"the {kind} {name}", " A parameter needs a value under params."
            )
        return parsed

    equations = read(table.equations, "equation for")
    definitions = read(table.definitions, "definition of")
    field = field_of(equations, definitions, list(params))

    def formula(text: Any, where: str) -> Formula:
        expression = parse(str(text), where)
        expression.require(known, where, " A parameter needs a value under params.")
        return formula_of(expression, list(equations), definitions, list(params))

    outputs, impulses = _with_formulas(table, formula)
    built = model(
        states={name: starts[name] for name in equations},
        params=params,
        populations=table.populations,
        forcing_period=table.forcing_period,
        outputs=outputs,
        impulses=impulses,
        discrete=table.discrete,
    )(field)
    text = table.model_dump(exclude={"params", "initial", "name"}, exclude_defaults=True)
    recipe = text | {"params": params, "initial": starts, "name": table.name}
    source = json.dumps(text, indent=2, ensure_ascii=False)
    return replace(built, name=table.name, source=source, _recipe=recipe)


def field_of(
    equations: Mapping[str, Expression], definitions: dict[str, Expression], params: Sequence[str]
) -> Callable[[Any, Any, Any], list[Any]]:
    """`params` holds the names that the expressions have for the model's parameters, in order."""
    definitions = _in_order(definitions)
    if sum(len(e.program) for e in (*equations.values(), *definitions.values())) > MAX_OPERATIONS:
        raise InputError(
            f"The equations have over {MAX_OPERATIONS} terms. Write the model in Python."
        )

    def field(t: Any, u: Any, p: Any) -> list[Any]:
        values = {"t": t, **dict(zip([*equations, *params], [*u, *p], strict=True))}
        for name, expression in definitions.items():
            values[name] = expression.evaluate(values)
        return [expression.evaluate(values) for expression in equations.values()]

    return field


def formula_of(
    expression: Expression,
    states: Sequence[str],
    definitions: dict[str, Expression],
    params: Sequence[str],
) -> Formula:
    """One expression as a function of (t, u, p), with only the definitions that it needs."""
    needed = set(expression.names)
    in_order = _in_order(definitions)
    for name in reversed(in_order):
        if name in needed:
            needed.update(in_order[name].names)

    def formula(t: Any, u: Any, p: Any) -> Any:
        values = {"t": t, **dict(zip([*states, *params], [*u, *p], strict=True))}
        for name in filter(needed.__contains__, in_order):
            values[name] = in_order[name].evaluate(values)
        return expression.evaluate(values)

    return formula


def _with_formulas(
    table: Equations, read: Callable[[Any, str], Any]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The outputs and the impulses, with `read(text, where)` in place of each expression."""
    outputs = {name: read(text, f"the output {name}") for name, text in table.outputs.items()}
    impulses = [dict(impulse) for impulse in table.impulses]
    for i, impulse in enumerate(impulses, 1):
        if "at" in impulse:
            impulse["at"] = read(impulse["at"], f"the time of impulse {i}")
        if isinstance(impulse.get("set"), Mapping):
            impulse["set"] = {
                name: read(text, f"the new {name} of impulse {i}")
                for name, text in impulse["set"].items()
            }
    return outputs, impulses


def names_used(data: Mapping[str, Any]) -> set[str]:
    """The names in a `[model]` table's expressions that it does not define itself."""
    table = validate(Equations, data, "the model")
    texts = {
        **{f"the equation for {name}": text for name, text in table.equations.items()},
        **{f"the definition of {name}": text for name, text in table.definitions.items()},
        "forcing_period": table.forcing_period or 0,
    }
    names = {name for where, text in texts.items() for name in parse(str(text), where).names}
    _with_formulas(table, lambda text, where: names.update(parse(str(text), where).names))
    return names - {"t", *table.equations, *table.definitions}


def _check_names(table: Equations, params: Mapping[str, float]) -> None:
    seen: dict[str, str] = {}
    for kind, names in (
        ("state", table.equations),
        ("parameter", params),
        ("definition", table.definitions),
    ):
        for name in names:
            if not NAME.fullmatch(name):
                raise InputError(
                    f"{name!r} cannot name a {kind}. Use letters, _ and, after those, digits."
                )
            if name in seen:
                raise InputError(
                    f"{name!r} is both a {seen[name]} and a {kind}. Rename one of them."
                )
            seen[name] = kind


def _in_order(definitions: dict[str, Expression]) -> dict[str, Expression]:
    needs = {
        name: [used for used in expression.names if used in definitions]
        for name, expression in definitions.items()
    }
    try:
        return {name: definitions[name] for name in TopologicalSorter(needs).static_order()}
    except CycleError as error:
        circle = " -> ".join(name for name in error.args[1] if not name.startswith("#"))
        raise InputError(
            f"The definitions go in a circle: {circle}. Write one of them out."
        ) from None
