"""The `[ensemble]` table, which asks for sample paths at each point."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from sweep._errors import InputError
from sweep._spec.model import Model, past_of
from sweep._spec.schema import Solver, Strict, validate
from sweep._spec.spelling import respelt
from sweep._spec.values import by_name, number

MAX_PATHS = 10**9


class Ensemble(Strict):
    until: Annotated[float, Field(gt=0)]
    paths: Annotated[int, Field(ge=1, le=MAX_PATHS)] = 1000
    below: Any = {}
    """A level for some states, or one for all. Once read, it is by the name of each element."""
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0
    dt: Annotated[float, Field(gt=0)] | None = None


def joined(own: Any, change: Any) -> Any:
    """A job's table with a caller's laid over it."""
    if isinstance(own, Mapping) and isinstance(change, Mapping):
        return {**respelt(own, Ensemble.model_fields), **change}
    return own if change is None else change


def read_ensemble(given: Any, model: Model, solver: Solver) -> Ensemble | None:
    """For a model whose functions have been read, so that its delays are known."""
    if given is None or given is False:
        return None
    if not isinstance(given, Mapping):
        raise InputError(
            'Give the ensemble as a table, such as {"until": 100, "below": {"x": 0.01}}.'
        )
    for name, present in (("delays", past_of(model)), ("resets", model._resets)):
        if present:
            raise InputError(
                f"Sample paths of a model with {name} are not supported. Leave out the ensemble "
                "or the paths."
            )
    table, states = validate(Ensemble, given, "the ensemble"), model._state_shapes
    if isinstance(table.below, Mapping):
        levels = states.read(respelt(by_name(table.below, "state"), states.names))
    else:
        levels = dict.fromkeys(states.elements, number(table.below, "The ensemble's below"))
    if model._discrete and table.dt not in (None, 1):
        raise InputError("A map's step is one iteration. Leave dt out.")
    if model._discrete and not table.until.is_integer():
        raise InputError(f"For a map, until counts iterations. Make {table.until:g} whole.")
    step = 1 if model._discrete else table.dt
    if step is not None and table.until / step > solver.max_steps:
        raise InputError(
            f"A path would take {table.until / step:,.0f} steps, and the solver's max_steps is "
            f"{solver.max_steps:,}. Raise that, or take fewer steps."
        )
    ordered = {name: levels[name] for name in states.elements if name in levels}
    return table.model_copy(update={"below": ordered})
