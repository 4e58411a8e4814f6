"""Turn a job, and what a caller lays over it, into a plan."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from sweep._errors import InputError, unknown
from sweep._spec.arrays import Shapes
from sweep._spec.grid import START_PREFIX, Axis, check_size
from sweep._spec.loading import load_from
from sweep._spec.measures import read_measures
from sweep._spec.model import Model
from sweep._spec.plan import Changes, Plan
from sweep._spec.python.tracing import uses_time
from sweep._spec.schema import Equations, Job, Solver, validate
from sweep._spec.spelling import element_form, meant, respelt
from sweep._spec.tables.points import Points, read_points
from sweep._spec.text.reader import names_used
from sweep._spec.text.statements import Statements
from sweep._spec.values import numbers


def resolve(job: Job, changes: Changes, folder: Path = Path()) -> Plan:
    """`folder` is where the job's relative paths start."""
    for name in ("axes", "solver"):
        if not isinstance(getattr(changes, name), Mapping | None):
            raise InputError(f"{name} must be a dictionary, with names as its keys.")
    # Equations have no defaults until the axes are known, so they are loaded after those.
    model = None if _is_equations(job.model) else load_from(folder, job.model)
    names, states = (
        _names(job, changes) if model is None else (list(model.params), list(model.states))
    )
    known = [*names, *(START_PREFIX + state for state in states)]
    if model is not None:
        job = job.model_copy(update=_by_element(job, model))
        changes = replace(changes, **_by_element(changes, model))
    changes = replace(
        changes,
        params=numbers(changes.params, "parameter"),
        initial=numbers(changes.initial, "state"),
    )
    job = job.model_copy(update=_respelt(job, names, states, known))
    if model is not None and model._ignores_case:
        changes = replace(changes, **_respelt(changes, names, states, known))
    axes, points = _varied(job, changes, folder, known, bool(model and model._ignores_case))
    if model is None:
        model = load_from(folder, _with_defaults(job, changes, axes))

    preset = meant(changes.preset or job.preset, model.presets)
    if preset is not None and preset not in model.presets:
        raise unknown("preset", preset, model.presets, f"of {model.name}")
    params = {**model.params, **(model.presets[preset] if preset else {})}
    initial = dict(model.states)
    for given in (job, changes):
        _refuse_states_as_parameters(given.params or (), model)
        params |= model._parameter_shapes.read(given.params)
        initial |= model._state_shapes.read(given.initial)
    settings = {**respelt(job.solver, Solver.model_fields), **(changes.solver or {})}
    solver = validate(Solver, settings, "the solver settings")
    if changes.starts is not None:
        job = validate(Job, dict(job) | {"starts": changes.starts}, "the job")
    notes = [*model._notes, *(points.notes if points else ())]
    notes += [
        f"Warning: no equation uses {name}, so it has no effect. Check its spelling."
        for name in params
        if name not in names
    ]
    plan = Plan(
        model,
        preset,
        params,
        initial,
        axes,
        solver,
        uses_time(model),
        job.starts,
        (*notes,),
        points,
        read_measures(
            job.measure if changes.measure is None else changes.measure, bool(model._outputs)
        ),
    )
    _check_values(plan)
    return plan


def _is_equations(model: Any) -> bool:
    return isinstance(model, Mapping) and "ode" not in model and "sbml" not in model


def _names(job: Job, changes: Changes) -> tuple[list[str], list[str]]:
    """The parameters and the states of a job's own equations."""
    declared = [*job.params, *job.axes, *(changes.params or ()), *(changes.axes or ())]
    return sorted(names_used(job.model, declared)), list(Statements.read(job.model).equations)


def _by_element(given: Job | Changes, model: Model) -> dict[str, Any]:
    """With the values for arrays as values for their elements, which are named in one way."""
    states, params = model._state_shapes, model._parameter_shapes
    if not (states.has_arrays or params.has_arrays):
        return {}

    def flat(table: Any, shapes: Shapes) -> Any:
        if not isinstance(table, Mapping):
            return table
        if shapes is params:
            _refuse_states_as_parameters(table, model)
        # The others are single numbers under names that may yet be respelt.
        ours = {
            name: value
            for name, value in table.items()
            if element_form(str(name)) in shapes.names or isinstance(value, list | np.ndarray)
        }
        return shapes.flat(ours) | {name: table[name] for name in table if name not in ours}

    axes = {element_form(str(name)): spec for name, spec in (given.axes or {}).items()}
    if len(axes) < len(given.axes or {}):
        raise InputError("Two axes name the same element. Keep one of them.")
    return {
        "params": flat(given.params, params),
        "initial": flat(given.initial, states),
        "axes": axes,
    }


def _respelt(
    given: Job | Changes, params: Collection[str], states: Collection[str], axes: Collection[str]
) -> dict[str, Any]:
    return {
        # With the states, or a state x would pass for a parameter X.
        "params": respelt(given.params or {}, [*params, *states]),
        "initial": respelt(given.initial or {}, [*states, *params]),
        "axes": respelt(given.axes or {}, [*axes, *states]),
    }


def _varied(
    job: Job, changes: Changes, folder: Path, known: Collection[str], any_case: bool
) -> tuple[tuple[Axis, ...], Points | None]:
    # A value given over the job takes the place of the job's axis of that name.
    pinned = {*(changes.params or ()), *(START_PREFIX + name for name in changes.initial or ())}
    if changes.points is None and job.points is None:
        axes = tuple(
            Axis.read(name, spec)
            for name, spec in {**job.axes, **(changes.axes or {})}.items()
            if name not in pinned or name in (changes.axes or {})
        )
        check_size(axes)
        return axes, None
    if changes.axes or (job.axes and job.points is not None):
        raise InputError("A job has either axes or points. Leave one of them out.")
    if changes.points is not None:
        points = read_points(changes.points, Path(), known, pinned, any_case)
    else:
        points = read_points(job.points, folder, known, pinned, any_case)
    return points.axes, points


def _with_defaults(job: Job, changes: Changes, axes: Sequence[Axis]) -> Any:
    """A table of equations takes its defaults from the job, or else from what is laid over it."""
    given, table = Statements.read(job.model), respelt(job.model, Equations.model_fields)
    firsts = {axis.name: axis.values[0] for axis in axes}
    used = names_used(table, [*job.params, *firsts, *(changes.params or ())])
    states = given.equations
    params = {
        name: value for name, value in (firsts | dict(changes.params or {})).items() if name in used
    }
    starts = {name: firsts[START_PREFIX + name] for name in states if START_PREFIX + name in firsts}
    starts |= dict(changes.initial or {})
    own_params = numbers(given.params, "parameter") | job.params
    own_starts = numbers(given.initial, "state") | job.initial
    missing = {name: value for name, value in params.items() if name not in own_params}
    return {**table, "params": own_params | missing, "initial": starts | own_starts}


def _refuse_states_as_parameters(names: Any, model: Model) -> None:
    for name in names:
        if name in model._state_shapes.names:
            raise InputError(
                f"{name!r} is a state, not a parameter. Set its start under initial, "
                f"or as {START_PREFIX}{name} in an axis or after --set."
            )


def _refuse_axis(name: str, model: Model) -> NoReturn:
    starts = {START_PREFIX + state: shape for state, shape in model._state_shapes.declared.items()}
    axes = Shapes("axis", {**model._parameter_shapes.declared, **starts})
    element = axes.find(name)[0]
    raise InputError(
        f"{name} is an array, and an axis varies one number. Name an element, as {element}, or "
        f"give the model a parameter that scales the array."
    )


def _check_values(plan: Plan) -> None:
    model = plan.model
    spans = {name: (value, value) for name, value in plan.params.items()}
    starts = {START_PREFIX + name: (value, value) for name, value in plan.initial.items()}
    _refuse_states_as_parameters([axis.name for axis in plan.axes], model)
    for axis in plan.axes:
        if axis.name not in spans and axis.name not in starts:
            _refuse_axis(axis.name, model)
        table = spans if axis.name in spans else starts
        table[axis.name] = (float(axis.values.min()), float(axis.values.max()))
    for name, allowed in model._ranges.items():
        for value in spans[name]:
            if value not in allowed:
                raise InputError(
                    f"{_place(plan, name, value)}{name} = {value:g} is out of range for "
                    f"{model.name}. Keep it in {allowed}."
                )
    for name in model.populations or ():
        if (value := starts[START_PREFIX + name][0]) < 0:
            raise InputError(
                f"{_place(plan, START_PREFIX + name, value)}The population {name} starts at "
                f"{value:g}. Start it at 0 or above."
            )


def _place(plan: Plan, name: str, value: float) -> str:
    """Where a table of points has this value, as the start of a message."""
    for axis in plan.axes:
        if axis.name == name and plan.points and plan.points.origin:
            return plan.points.origin.place(int(np.argmax(axis.values == value))) + ": "
    return ""
