"""`sweep.equilibria`, `sweep.bifurcations` and `sweep.branches`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sweep._analysis import tables
from sweep._analysis.bifurcations import scan
from sweep._analysis.continuation import Span
from sweep._analysis.delayed_subject import with_delays
from sweep._analysis.equilibria import find_equilibria
from sweep._analysis.faces import Subject
from sweep._analysis.periodic.cycles import Cycles, Scope
from sweep._api.activity import watched
from sweep._engine.kinds.kind import FLOW
from sweep._errors import InputError, unknown
from sweep._schedule import prepare
from sweep._spec.grid import Axis
from sweep._spec.job_file import point_plan
from sweep._spec.loading import ModelLike, warn
from sweep._spec.model import details_of
from sweep._spec.plan import Changes, Plan
from sweep._spec.spelling import meant
from sweep._spec.values import number

Values = Mapping[str, float] | None
_SAMPLED_VALUES = 8


class Diagram(NamedTuple):
    parameter: str
    ends: tuple[float, float]
    points: pd.DataFrame
    branches: pd.DataFrame


def equilibria(
    model: ModelLike, *, preset: str | None = None, params: Values = None, initial: Values = None
) -> pd.DataFrame:
    """The equilibria at which no population is negative, a row each, interior ones first.

    The columns are the states, `type`, `stable`, `absent` (the populations at zero),
    `eigenvalue_1` and on (the leading one first), an invasion rate such as `invasion_x` for each
    population, and a sensitivity such as `dx/dk` for each state and parameter.

    They are found by Newton's method from many starts, which can miss one. `initial` sets the
    scale of those starts, and the value of any conserved total.

    For a discrete model these are the fixed points, and the eigenvalues are their multipliers.
    With delays, the eigenvalues are the rightmost characteristic roots.
    """
    return equilibria_of(plan_of(model, preset, params, initial))


def bifurcations(
    model: ModelLike,
    parameter: str,
    between: tuple[float, float],
    *,
    preset: str | None = None,
    params: Values = None,
    initial: Values = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The bifurcations strictly between two values of a parameter, a row each, by rising `value`.

    `kind` is hopf, fold, transcritical, pitchfork or boundary_equilibrium for equilibria;
    cycle_fold, period_doubling, torus, cycle_branch, homoclinic or heteroclinic for cycles; and
    also period_doubling or neimark_sacker for the fixed points of a discrete model. The other
    columns are the states, `absent`, `invader` (the population whose invasion rate is zero),
    `omega`, `period`, `l1` (the first Lyapunov coefficient) and `criticality`.
    """
    return diagram_of(plan_of(model, preset, params, initial), parameter, between, progress).points


def branches(
    model: ModelLike,
    parameter: str,
    between: tuple[float, float],
    *,
    preset: str | None = None,
    params: Values = None,
    initial: Values = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The branches of equilibria and the families of cycles, in order along each.

    The columns are `branch` (a number), `kind` (equilibrium or cycle), `value`, `stable`, each
    state's mean and extremes (such as `x`, `x_min` and `x_max`), `period` and `absent`.
    """
    return diagram_of(
        plan_of(model, preset, params, initial), parameter, between, progress
    ).branches


def plan_of(
    model: ModelLike,
    preset: str | None,
    params: Values,
    initial: Values,
    follows_resets: bool = False,
) -> Plan:
    plan = point_plan(model, Changes(preset, params, initial))
    if plan.model is not model:
        warn(plan.notes)
    if details_of(plan.model).resets and not follows_resets:
        raise InputError(
            f"The model {plan.model.name!r} has resets, which equilibria and branches know nothing "
            "of. Use sweep.run or sweep.simulate, or analyse the model without its resets."
        )
    if details_of(plan.model).noise.terms:
        warn(["Warning: The noise is left out: this analysis is of the model without it."])
    if details_of(plan.model).jumps:
        raise InputError(
            f"The model {plan.model.name!r} has impulses, so it has no equilibria to analyse. "
            "Use sweep.run or sweep.simulate, or take the impulses out of the model."
        )
    if plan.uses_time:
        raise InputError(
            f"The model {plan.model.name!r} uses t, so it has no equilibria to analyse. "
            "Use sweep.run or sweep.simulate, or take the forcing out of the equations."
        )
    return plan


def subject_of(plan: Plan, spans: tuple[Span, ...] = ()) -> Subject:
    """The structure of the model must hold across the ranges, not just at its own values."""
    names, axes = list(plan.params), []
    plan.require_independent([names[span.index] for span in spans])
    params = np.array(list(plan.params.values()), float)
    for span in spans:
        values = span.spread(_SAMPLED_VALUES)
        axes.append(Axis.read(names[span.index], np.sort(values).tolist()))
        params[span.index] = values[_SAMPLED_VALUES // 2]
    dynamics = prepare.dynamics_of(plan.model)
    steady = dynamics.kind.steady
    resting = replace(dynamics, kind=FLOW, equations=steady.equation(dynamics), resets=None)
    plan, populations = replace(plan, axes=tuple(axes)), None
    if route := dynamics.kind.route:
        populations = prepare.roles(replace(plan, measures=()), prepare.structure_of(plan))[0]
    system, kept = prepare.structure_of(plan, populations, resting).throughout()
    start = np.array(list(plan.initial.values()), float)[kept]
    subject = Subject.of(system, start, params, steady, kept)
    return with_delays(subject, route.delays, spans) if route else subject


def equilibria_of(plan: Plan) -> pd.DataFrame:
    subject = subject_of(plan)
    with watched(subject.effort, visible=False):
        found = find_equilibria(subject)
    states = tables.States(list(plan.initial), subject.kept)
    return tables.of_equilibria(found, states, plan.params, subject.can_vanish)


def diagram_of(
    plan: Plan, parameter: str, between: tuple[float, float], progress: bool = True
) -> Diagram:
    name, ends, span = range_of(plan, parameter, between)
    subject = subject_of(plan, (span,))
    states = tables.States(list(plan.initial), subject.kept)
    with watched(subject.effort, progress):
        steady, line = scan(subject, span)
        cycles = Cycles(line, lambda value: f"{name} = {value:.6g}", Scope()).search()
    # A fold on a cycle ends it too, with an endless period.
    points = [
        point._replace(period=np.inf) if any(point is f for f in cycles.folds_on_cycles) else point
        for point in line.points
    ]
    found = tables.of_points(points + [each.point for each in cycles.crossings], states, span)
    diagram = Diagram(name, ends, found, tables.of_branches(steady, cycles.families, states))
    for table in (diagram.points, diagram.branches):
        table.attrs["omissions"] = subject.effort.omissions
    return diagram


def range_of(
    plan: Plan, parameter: str, between: tuple[float, float]
) -> tuple[str, tuple[float, float], Span]:
    """The parameter as the model spells it, and its range, once both have been checked."""
    if details_of(plan.model).ignores_case:
        parameter = meant(parameter, plan.params) or parameter
    if not isinstance(parameter, str) or parameter not in plan.params:
        raise unknown("parameter", parameter, plan.params, f"of {plan.model.name}")
    low, high = _ends(parameter, between)
    span = Span.inside(list(plan.params).index(parameter), low, high)
    allowed = details_of(plan.model).ranges.get(parameter)
    if allowed is not None and not (span.low in allowed and span.high in allowed):
        raise InputError(
            f"{parameter} from {low:g} to {high:g} is out of range for {plan.model.name}. "
            f"Keep it in {allowed}."
        )
    return parameter, (low, high), span


def _ends(parameter: str, between: tuple[float, float]) -> tuple[float, float]:
    advice = f"Give the range of {parameter} as two different numbers, such as (0, 1)."
    if not isinstance(between, tuple | list | np.ndarray) or len(between) != 2:
        raise InputError(advice)
    low, high = sorted(number(end, f"An end of the range of {parameter}") for end in between)
    if low == high:
        raise InputError(advice)
    return low, high
