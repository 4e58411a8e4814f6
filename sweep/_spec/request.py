"""Read a job, and what a caller lays over it, into one request in the model's own names."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sweep._errors import InputError, unknown
from sweep._spec.arrays import Shapes
from sweep._spec.ensemble import joined as joined_ensemble
from sweep._spec.grid import START_PREFIX, Axis, read_axes
from sweep._spec.loading import load_from
from sweep._spec.model import Model
from sweep._spec.plan import Changes
from sweep._spec.python.snapshot import remembered
from sweep._spec.schema import Equations, Job, Solver, validate
from sweep._spec.spelling import element_form, meant, respelt
from sweep._spec.tables.points import Points, read_points
from sweep._spec.text.reader import names_used
from sweep._spec.text.statements import Statements
from sweep._spec.values import by_name, numbers


class Request(NamedTuple):
    model: Model
    job: Job
    """With the changes, a value for every parameter and start, and its axes moved to `axes`."""
    axes: tuple[Axis, ...]
    points: Points | None
    unused: list[str]
    """The parameters that no equation mentions."""
    given: set[str]
    """The parameters and states for which the job or the changes have a value."""


class Layer(NamedTuple):
    """The tables of a job, or of the changes, whose keys are the model's names."""

    params: dict[str, Any]
    initial: dict[str, Any]
    axes: dict[str, Any]


class Names(NamedTuple):
    params: Shapes
    states: Shapes
    any_case: bool = False

    @property
    def variable(self) -> list[str]:
        return [*self.params.elements, *(START_PREFIX + name for name in self.states.elements)]

    def layer(self, given: Job | Changes, is_forgiving: bool) -> Layer:
        """A job is forgiven stray spaces and letter case, and a caller's changes are not."""
        params, initial = by_name(given.params, "parameter"), by_name(given.initial, "state")
        axes = {element_form(str(name)): spec for name, spec in (given.axes or {}).items()}
        if len(axes) < len(given.axes or {}):
            raise InputError("Two axes name the same element. Keep one of them.")
        if not is_forgiving:
            return Layer(params, initial, axes)
        # Both kinds together, or a state x would pass for a parameter X.
        both, variable = [*self.params.names, *self.states.names], self.variable
        axes = respelt(axes, [*variable, *self.states.elements])
        return Layer(respelt(params, both), respelt(initial, both), axes)

    def pinned(self, layer: Layer) -> set[str]:
        """What `layer` gives one value, by the names that axes have."""
        return {
            prefix + element
            for prefix, shapes, table in (
                ("", self.params, layer.params),
                (START_PREFIX, self.states, layer.initial),
            )
            for name in table
            for element in shapes.names.get(element_form(name), [name])
        }


def read(job: Job, changes: Changes, folder: Path) -> Request:
    for key in ("axes", "solver"):
        if not isinstance(getattr(changes, key), Mapping | None):
            raise InputError(f"{key} must be a dictionary, with names as its keys.")
    source, names = _source(job, changes, folder)
    own, changed = names.layer(job, True), names.layer(changes, names.any_case)
    pinned = names.pinned(changed)

    points = None
    if changes.points is None and job.points is None:
        kept = {k: v for k, v in own.axes.items() if k not in pinned or k in changed.axes}
        axes = read_axes(kept | changed.axes)
    elif changed.axes or (own.axes and job.points is not None):
        raise InputError("A job has either axes or points. Leave one of them out.")
    else:
        spec, base = (job.points, folder) if changes.points is None else (changes.points, Path())
        points = read_points(spec, base, names.variable, pinned, names.any_case)
        axes = points.axes

    if isinstance(source, Statements):
        table = respelt(job.model, Equations.model_fields)
        source = _from_table(table | _defaults(source, names, own, changed, axes))
    unused = [name for name in source.params if name not in names.params.positions]
    laid = _laid_over(job, changes, source, [own, changed])
    given = {*own.params, *own.initial, *changed.params, *changed.initial}
    return Request(source, laid, axes, points, unused, given)


def _source(job: Job, changes: Changes, folder: Path) -> tuple[Model | Statements, Names]:
    """Equations may take their defaults from the axes, so they become a model after those."""
    is_table = isinstance(job.model, Mapping)
    if not is_table or "ode" in job.model or "sbml" in job.model:
        model = _from_table(job.model) if is_table else load_from(folder, job.model)
        return model, Names(model._parameter_shapes, model._state_shapes, model._ignores_case)
    declared = [
        *job.params,
        *job.axes,
        *by_name(changes.params, "parameter"),
        *(changes.axes or ()),
    ]
    return _statements(job.model, declared)


@remembered
def _from_table(table: Mapping[str, Any]) -> Model:
    return load_from(Path(), table)


@remembered
def _statements(table: Mapping[str, Any], declared: list[str]) -> tuple[Statements, Names]:
    statements, used = Statements.read(table), sorted(names_used(table, declared))
    return statements, Names(
        Shapes("parameter", dict.fromkeys(used, ())),
        Shapes("state", dict.fromkeys(statements.equations, ())),
    )


def _defaults(
    given: Statements, names: Names, own: Layer, changed: Layer, axes: Sequence[Axis]
) -> dict[str, Any]:
    """Equations take theirs from the job, or else from the changes, or else from the axes."""
    firsts = {axis.name: axis.values[0] for axis in axes}
    params = numbers(given.params, "parameter") | own.params
    for name, value in (firsts | changed.params).items():
        if name in names.params.declared:
            params.setdefault(name, value)
    starts = {k: firsts[START_PREFIX + k] for k in given.equations if START_PREFIX + k in firsts}
    starts |= changed.initial | numbers(given.initial, "state") | own.initial
    return {"params": params, "initial": starts}


def _laid_over(job: Job, changes: Changes, model: Model, layers: Sequence[Layer]) -> Job:
    """A change to a table joins the job's. A change to any other key takes its place."""
    preset = meant(changes.preset or job.preset, model.presets)
    if preset is not None and preset not in model.presets:
        raise unknown("preset", preset, model.presets, f"of {model.name}")
    params = {**model.params, **(model.presets[preset] if preset else {})}
    initial = dict(model.states)
    for layer in layers:
        refuse_states_as_parameters(list(layer.params), model)
        params |= model._parameter_shapes.read(layer.params)
        initial |= model._state_shapes.read(layer.initial)
    solver = {**respelt(job.solver, Solver.model_fields), **(changes.solver or {})}
    joined = {"preset": preset, "params": params, "initial": initial, "solver": solver, "axes": {}}
    joined["ensemble"] = joined_ensemble(job.ensemble, changes.ensemble)
    replaced = {k: v for k, v in vars(changes).items() if v is not None and k not in joined}
    return validate(Job, dict(job) | replaced, "the job").model_copy(update=joined)


def refuse_states_as_parameters(names: Sequence[str], model: Model) -> None:
    for name in names:
        if name in model._state_shapes.names:
            raise InputError(
                f"{name!r} is a state, not a parameter. Set its start under initial, "
                f"or as {START_PREFIX}{name} in an axis or after --set."
            )
