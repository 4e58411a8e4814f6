"""Models whose equations are text."""

import json
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import islice
from typing import Any, cast

from sweep._errors import InputError
from sweep._spec import noise, steady
from sweep._spec.formulas import Formula
from sweep._spec.model import Model, model
from sweep._spec.schema import Equations
from sweep._spec.text.expressions import (
    MAX_LENGTH,
    MAX_OPERATIONS,
    NAME,
    TOKEN,
    Expression,
    parse,
    reached,
    too_many_terms,
)
from sweep._spec.text.notation import explicit, names_in
from sweep._spec.text.statements import Statements
from sweep._spec.text.vocabulary import EULER, Vocabulary
from sweep._spec.values import numbers

_TOKENS_PER_TERM = 3
"""More than any equation needs: `x(t) +` is five tokens for two terms."""


def from_table(data: Mapping[str, Any]) -> Model:
    """A model from a job's `[model]` table, with `params` and `initial` as its defaults."""
    given = Statements.read(data)
    params = numbers(given.params, "parameter")
    _check_names(given, params)
    splits: dict[str, str] = {}
    vocabulary = _vocabulary(given, params)
    table = _rewritten(given, lambda text, where: explicit(text, where, vocabulary, splits))
    starts = numbers(given.initial, "state", given.equations)
    if missing := [name for name in given.equations if name not in starts]:
        raise InputError(
            f"No start is given for {', '.join(missing)}. Add it under initial, or move it to "
            "definitions if it is no state."
        )
    known = dict.fromkeys(["t", *given.equations, *params, *table.definitions])
    varying = {*given.equations, *table.definitions}

    def read(texts: Mapping[str, str | float], kind: str) -> dict[str, Expression]:
        parsed = {
            name: parse(str(text), f"the {kind} {name}", varying) for name, text in texts.items()
        }
        for name, expression in parsed.items():
            expression.require(
                known, f"the {kind} {name}", " A parameter needs a value under params."
            )
        return parsed

    equations = read(cast(dict[str, str | float], table.equations), "equation for")
    definitions = read(table.definitions, "definition of")
    field = field_of(equations, definitions, list(params))

    terms = 0

    def formula(text: Any, where: str) -> Formula:
        nonlocal terms
        expression = parse(str(text), where, varying)
        if (terms := terms + terms_in(expression, definitions)) > MAX_OPERATIONS:
            raise too_many_terms("outputs and impulses")
        expression.require(known, where, " A parameter needs a value under params.")
        return formula_of(expression, list(equations), definitions, list(params))

    outputs, impulses = _with_formulas(table, formula)
    built = model(
        states={name: starts[name] for name in equations},
        params=params,
        populations=table.populations,
        descriptions={k: v for k, v in table.descriptions.items() if k not in definitions},
        forcing_period=table.forcing_period,
        outputs=outputs,
        impulses=impulses,
        discrete=table.discrete,
        noise=noise.with_formulas(table.noise, formula),
        calculus=table.calculus,
        history={k: formula(v, f"the history of {k}") for k, v in table.history.items()},
        infected=table.infected,
        **_of_steady_states(table, formula),
    )(field)
    text = table.model_dump(exclude={"params", "initial", "name"}, exclude_defaults=True)
    recipe = text | {"params": params, "initial": starts, "name": table.name}
    text.pop("descriptions", None)  # a run resumes however they are worded
    source = json.dumps(text, indent=2, ensure_ascii=False)
    notes = ["e is not declared, so e^x is read as exp(x)."] * bool(splits.pop(EULER, ""))
    products = ", ".join(f"{word} as {product}" for word, product in splits.items())
    notes += [f"Read as products: {products}"] * bool(splits)
    return replace(built, name=table.name, source=source, _recipe=recipe, _notes=tuple(notes))


def _vocabulary(given: Statements, params: Collection[str]) -> Vocabulary:
    usual = {"t", "n"} - {*params, *given.equations, *given.definitions}
    indices = (given.indices or usual) if given.discrete else ()
    return Vocabulary(
        given.equations, params, given.definitions, given.arguments, indices, given.symbols
    )


def _rewritten(given: Statements, rewrite: Callable[[str, str], Any]) -> Equations:
    """The table with plain keys, and with `rewrite(text, where)` in place of each expression."""

    def one(text: Any, where: str) -> Any:
        return rewrite(text, where) if isinstance(text, str) else text

    _check_size(given)
    outputs, impulses = _with_formulas(given.table, one)
    parts = {
        "equations": {k: one(v, f"the equation for {k}") for k, v in given.equations.items()},
        "definitions": {k: one(v, f"the definition of {k}") for k, v in given.definitions.items()},
        "forcing_period": one(given.table.forcing_period, "forcing_period"),
        "outputs": outputs,
        "impulses": impulses,
        "discrete": given.discrete,
        "noise": noise.with_formulas(given.table.noise, one),
        "history": {k: one(v, f"the history of {k}") for k, v in given.table.history.items()},
    }
    return given.table.model_copy(update=parts | _of_steady_states(given.table, one))


def _check_size(given: Statements) -> None:
    """Before anything is rewritten or parsed, which takes far longer than counting."""
    beside: list[Any] = [*given.table.history.values()]
    _with_formulas(given.table, lambda text, _: beside.append(text))
    noise.with_formulas(given.table.noise, lambda text, _: beside.append(text))
    _of_steady_states(given.table, lambda text, _: beside.append(text))
    for subject, texts in (
        ("equations", [*given.equations.values(), *given.definitions.values()]),
        ("outputs and impulses", beside),
    ):
        tokens = (token for text in texts for token in TOKEN.finditer(str(text)[:MAX_LENGTH]))
        if next(islice(tokens, _TOKENS_PER_TERM * MAX_OPERATIONS, None), None):
            raise too_many_terms(subject)


def field_of(
    equations: Mapping[str, Expression], definitions: dict[str, Expression], params: Sequence[str]
) -> Callable[[Any, Any, Any], list[Any]]:
    """`params` holds the names that the expressions have for the model's parameters, in order."""
    definitions = _in_order(definitions)
    if sum(len(e.program) for e in (*equations.values(), *definitions.values())) > MAX_OPERATIONS:
        raise too_many_terms()
    return function_of(list(equations.values()), definitions, ["t", *equations, *params])


def function_of(
    results: Sequence[Expression], steps: Mapping[str, Expression], inputs: Sequence[str]
) -> Callable[[Any, Any, Any], list[Any]]:
    """Of (t, u, p), whose numbers `inputs` names. The `steps` are worked out first, in order."""

    def function(t: Any, u: Any, p: Any) -> list[Any]:
        values = dict(zip(inputs, [t, *u, *p], strict=True))
        for name, expression in steps.items():
            values[name] = expression.evaluate(values)
        return [expression.evaluate(values) for expression in results]

    return function


def formula_of(
    expression: Expression,
    states: Sequence[str],
    definitions: dict[str, Expression],
    params: Sequence[str],
) -> Formula:
    """One expression as a function of (t, u, p), with only the definitions that it needs."""
    steps = _in_order(reached(expression.names, definitions.get))
    function = function_of([expression], steps, ["t", *states, *params])
    return lambda t, u, p: function(t, u, p)[0]


def terms_in(expression: Expression, definitions: Mapping[str, Expression]) -> int:
    """What it takes to work out `expression` on its own."""
    needed = reached(expression.names, definitions.get)
    return sum(len(e.program) for e in (expression, *needed.values()))


def first_few(notes: list[str], most: int, label: str, kind: str = "warnings") -> list[str]:
    notes = list(dict.fromkeys(notes))
    if len(notes) > most:
        notes[most:] = [f"{label} has {len(notes) - most} more such {kind}."]
    return notes


def _with_formulas(
    table: Equations, read: Callable[[Any, str], Any]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The outputs and the impulses, with `read(text, where)` in place of each expression."""
    outputs = {name: read(text, f"the output {name}") for name, text in table.outputs.items()}
    impulses = [dict(impulse) for impulse in table.impulses]
    for i, impulse in enumerate(impulses, 1):
        for key, meaning in (("at", "time"), ("when", "condition")):
            if key in impulse:
                impulse[key] = read(impulse[key], f"the {meaning} of impulse {i}")
        if isinstance(impulse.get("set"), Mapping):
            impulse["set"] = {
                name: read(text, f"the new {name} of impulse {i}")
                for name, text in impulse["set"].items()
            }
    return outputs, impulses


def _of_steady_states(table: Equations, read: Callable[[Any, str], Any]) -> dict[str, Any]:
    given = {"new_infections": table.new_infections, "diffusion": table.diffusion}
    return {key: steady.with_formulas(each, key, read) for key, each in given.items()}


def names_used(data: Mapping[str, Any], declared: Collection[str] = ()) -> set[str]:
    """The names that a `[model]` table may use and does not define itself.

    `declared` holds the names that its job gives values, which may be factors of a word like `rx`.
    """
    given = Statements.read(data)
    vocabulary = _vocabulary(given, {*given.params, *declared})
    names: set[str] = set()
    _rewritten(given, lambda text, _: names.update(names_in(text, vocabulary)))
    return names - {"t", *given.equations, *given.definitions}


def _check_names(table: Statements, params: Mapping[str, float]) -> None:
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
    for name, arguments in table.arguments.items():
        if stray := [argument for argument in arguments if argument not in {"t", *seen}]:
            raise InputError(
                f"The argument {stray[0]} of {name} is no state or parameter. Write the "
                f"definition with the model's own names."
            )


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
