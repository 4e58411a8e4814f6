"""From a job to a plan, one way: read it, check it against its model, and plan it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from sweep._errors import InputError
from sweep._spec.arrays import Shapes
from sweep._spec.assignments import follow, moved_by
from sweep._spec.ensemble import read_ensemble
from sweep._spec.grid import START_PREFIX
from sweep._spec.measures import read_measures
from sweep._spec.plan import Changes, Plan
from sweep._spec.python.tracing import uses_time
from sweep._spec.request import Request, read, refuse_states_as_parameters
from sweep._spec.schema import Job, Solver, validate


def resolve(job: Job, changes: Changes, folder: Path = Path()) -> Plan:
    """`folder` is where the job's relative paths start."""
    request = read(job, changes, folder)
    _check_axes(request)
    _check_values(request)
    _check_refinement(request)
    return _with_assignments(_plan(request), request.given)


def _check_axes(request: Request) -> None:
    model, names = request.model, [axis.name for axis in request.axes]
    refuse_states_as_parameters(names, model)
    starts = {START_PREFIX + state: shape for state, shape in model._state_shapes.declared.items()}
    variable = Shapes("axis", {**model._parameter_shapes.declared, **starts})
    for name in names:
        if name != (element := variable.find(name)[0]):
            raise InputError(
                f"{name} is an array, and an axis varies one number. Name an element, as "
                f"{element}, or give the model a parameter that scales the array."
            )


def _check_values(request: Request) -> None:
    model, job, axes, points, *_ = request
    varied = {axis.name: axis.values for axis in axes}

    def extremes(name: str, fixed: float) -> list[tuple[str, float]]:
        """The least and the greatest value, each with its place in a table of points."""
        values, origin = varied.get(name, np.array([fixed])), points and points.origin
        return [
            (f"{origin.place(int(i))}: " if origin and name in varied else "", float(values[i]))
            for i in (values.argmin(), values.argmax())
        ]

    for name, allowed in model._ranges.items():
        for place, value in extremes(name, job.params[name]):
            if value not in allowed:
                raise InputError(
                    f"{place}{name} = {value:g} is out of range for {model.name}. "
                    f"Keep it in {allowed}."
                )
    for name in model.populations or ():
        place, least = extremes(START_PREFIX + name, job.initial[name])[0]
        if least < 0:
            raise InputError(
                f"{place}The population {name} starts at {least:g}. Start it at 0 or above."
            )


def _check_refinement(request: Request) -> None:
    if request.job.refine and request.points is not None:
        raise InputError(
            "refine needs a grid, and a table or a sample of points has no neighbours to infer "
            "from. Give axes, or leave refine out."
        )
    if request.job.refine and request.job.ensemble:
        raise InputError(
            "refine cannot be used with an ensemble, since a sampled risk is too rough to be "
            "interpolated. Leave one of them out."
        )
    if request.job.refine and request.job.starts:
        raise InputError(
            "refine cannot be used with starts, since nothing at a point warns of a second "
            "attractor close by. Leave one of them out."
        )


def _with_assignments(plan: Plan, given: set[str]) -> Plan:
    """What the model makes from other values follows them, unless it is `given` or swept."""
    every, held = plan.model._assignments, given | plan.varied
    plan = replace(plan, assignments={name: every[name] for name in every if name not in held})
    rows = {name: np.array([value]) for name, value in (plan.params | plan.initial).items()}
    follow(moved_by(plan.changed, plan.assignments), rows)
    moved = moved_by(plan.changed | plan.varied, plan.assignments)
    for name in moved.keys() - moved_by(plan.varied, plan.assignments).keys():
        if not np.isfinite(rows[name][0]):
            raise InputError(
                f"The initial assignment of {name} gives {rows[name][0]} with these values of "
                f"{', '.join(every[name].sources)}. Change those, or set {name} itself."
            )
    notes = [f"Worked out from their initial assignments: {', '.join(moved)}"] * bool(moved)
    notes += [
        f"{name} is set, so it does not follow {', '.join(every[name].sources)}."
        for name in every
        if name in held and {*plan.changed, *plan.varied, *moved} & set(every[name].sources)
    ]
    return replace(
        plan,
        params={name: float(rows[name][0]) for name in plan.params},
        initial={name: float(rows[name][0]) for name in plan.initial},
        notes=(*plan.notes, *notes),
    )


def _plan(request: Request) -> Plan:
    model, job, axes, points, unused, _ = request
    warnings = [
        f"Warning: no equation uses {name}, so it has no effect. Check its spelling."
        for name in unused
    ]
    solver = validate(Solver, job.solver, "the solver settings")
    is_timed = uses_time(model)
    return Plan(
        model=model,
        preset=job.preset,
        params=job.params,
        initial=job.initial,
        axes=axes,
        points=points,
        solver=solver,
        starts=job.starts,
        measures=read_measures(job.measure, bool(model._outputs)),
        refine=job.refine,
        ensemble=read_ensemble(job.ensemble, model, solver),
        uses_time=is_timed,
        notes=(*model._notes, *(points.notes if points else ()), *warnings),
    )
