"""Models whose equations are text."""

import json
from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from sweep._errors import InputError
from sweep._spec.expressions import NAME, Expression, parse
from sweep._spec.model import Model, model
from sweep._spec.schema import Equations, validate
from sweep._spec.values import numbers

MAX_OPERATIONS = 20_000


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
    definitions = _in_order(read(table.definitions, "definition of"))
    if sum(len(e.program) for e in (equations | definitions).values()) > MAX_OPERATIONS:
        raise InputError(
            f"The equations have over {MAX_OPERATIONS} terms. Write the model in Python."
        )

    def field(t: Any, u: Any, p: Any) -> list[Any]:
        values = {"t": t, **dict(zip(equations, u, strict=True)), **vars(p)}
        for name, expression in definitions.items():
            values[name] = expression.evaluate(values)
        return [expression.evaluate(values) for expression in equations.values()]

    built = model(
        states={name: starts[name] for name in equations},
        params=params,
        populations=table.populations,
        forcing_period=table.forcing_period,
    )(field)
    text = table.model_dump(exclude={"params", "initial", "name"}, exclude_defaults=True)
    recipe = text | {"params": params, "initial": starts, "name": table.name}
    source = json.dumps(text, indent=2, ensure_ascii=False)
    return replace(built, name=table.name, source=source, _recipe=recipe)


def names_used(data: Mapping[str, Any]) -> set[str]:
    """The names in a `[model]` table's expressions that it does not define itself."""
    table = validate(Equations, data, "the model")
    texts = [*table.equations.values(), *table.definitions.values(), table.forcing_period or ""]
    names = {name for text in texts for name in NAME.findall(str(text))}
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
        circle = " -> ".join(error.args[1])
        raise InputError(
            f"The definitions go in a circle: {circle}. Write one of them out."
        ) from None
