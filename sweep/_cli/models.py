"""`sweep models`."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    from sweep._spec.model import Model

_MOST_ROWS = 36


def models(
    name: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="A model to describe in full.")
    ] = None,
) -> None:
    """List the bundled models and jobs, or describe one model."""
    from sweep._spec import bundled
    from sweep._spec.job_file import plan_for
    from sweep._spec.loading import load_model
    from sweep._spec.plan import Changes

    console = Console(markup=False, highlight=False, emoji=False)
    if name is not None:
        _describe(console, plan_for(name, Changes()).model)
        return
    table = _table("model", "states", "about")
    for model in map(load_model, bundled.models()):
        table.add_row(model.name, ", ".join(model.states), model.about.splitlines()[0])
    jobs = _table("job", "model", "axes")
    for job in bundled.jobs():
        plan = plan_for(job, Changes())
        jobs.add_row(job, plan.model.name, " x ".join(axis.name for axis in plan.axes))
    console.print(table, "", jobs, "\nDescribe one with `sweep models NAME`, or `sweep run JOB`.")


def _table(*columns: str) -> Table:
    table = Table(*columns, box=None, pad_edge=False)
    table.columns[0].no_wrap = True
    return table


def _describe(console: Console, model: "Model") -> None:
    from sweep._spec.model import details_of

    details = details_of(model)
    states = _table("state", "start", "population", "meaning")
    for name, start in model.states.items():
        known = model.populations
        is_population = "inferred" if known is None else "yes" if name in known else "no"
        states.add_row(name, f"{start:g}", is_population, model.descriptions.get(name, ""))
    about = "\n\n".join(" ".join(part.split()) for part in model.about.split("\n\n"))
    presets = {name: {**model.params, **values} for name, values in model.presets.items()}
    if model.params not in presets.values():
        presets = {"(defaults)": dict(model.params), **presets}
    params = _table("parameter", *presets, "valid", "meaning")
    for label, names in _rows(model.params):
        values = [_span([preset[name] for name in names]) for preset in presets.values()]
        valid = ", ".join(dict.fromkeys(str(details.ranges.get(name, "any")) for name in names))
        params.add_row(label, *values, valid, model.descriptions.get(names[0], ""))
    console.print(f"{model.name}\n\n{about}".strip(), "", states, "", params, sep="\n")
    console.print(
        "\n" + _equations(model, details.is_bundled), *details.notes, sep="\n", soft_wrap=True
    )


def _rows(names: Iterable[str]) -> Iterator[tuple[str, list[str]]]:
    """A row for each name, except that a large array has one for all its elements."""
    for _, group in groupby(names, lambda name: name.partition("[")[0]):
        if len(elements := list(group)) > _MOST_ROWS:
            yield f"{elements[0]} to {elements[-1]}", elements
        else:
            yield from ((name, [name]) for name in elements)


def _span(values: list[float]) -> str:
    return " to ".join(f"{value:g}" for value in sorted({min(values), max(values)}))


def _equations(model: "Model", is_bundled: bool) -> str:
    """The function's body without its docstring, or the text that the model was read from."""
    _, quotes, body = model.source.rpartition('"""\n')
    return body.rstrip() if quotes and is_bundled else model.source
