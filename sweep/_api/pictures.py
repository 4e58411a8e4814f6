"""`sweep.plot_phase`, `sweep.plot_series` and `sweep.plot_bifurcations`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._analysis.faces import Face
from sweep._analysis.tables import column_of
from sweep._api.analysis import Diagram, Values, diagram_of, equilibria_of, plan_of, subject_of
from sweep._api.simulate import follow
from sweep._errors import InputError, unknown
from sweep._plot import phase, style
from sweep._plot.bifurcations import draw_branches
from sweep._plot.trajectory import draw_series
from sweep._spec.loading import ModelLike
from sweep._spec.plan import Plan
from sweep._spec.values import number

INCHES = (7.2, 4.2)
_TIMES, _UNTIL = 8001, 100.0


def plot_series(path: xr.Dataset, *, ax: Axes | None = None) -> Figure:
    """Draw every state against time, from the result of `sweep.simulate`."""
    if not isinstance(path, xr.Dataset) or len(path.dims) != 1:
        raise InputError("plot_series draws one trajectory. Give it the result of sweep.simulate.")
    ax = ax or style.new_figure(INCHES).add_subplot()
    draw_series(ax, path)
    return style.figure_of(ax)


def plot_bifurcations(
    model: ModelLike,
    parameter: str,
    between: tuple[float, float],
    *,
    state: str | None = None,
    preset: str | None = None,
    params: Values = None,
    initial: Values = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw stable and unstable branches, the extremes of cycles, and the bifurcations.

    `state` is the one on the vertical axis, by default the first.
    """
    plan = plan_of(model, preset, params, initial)
    (state,) = chosen_states(plan, state, 1)
    diagram = diagram_of(plan, parameter, between)
    return draw_diagram(ax or style.new_figure(INCHES).add_subplot(), plan, diagram, state)


def plot_phase(
    model: ModelLike,
    *,
    states: Sequence[str] | None = None,
    trajectories: Sequence[Mapping[str, float]] | None = None,
    t: float = _UNTIL,
    preset: str | None = None,
    params: Values = None,
    initial: Values = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw trajectories and typed equilibria, and for two states the field and its nullclines.

    Args:
        states: the two or three states to draw. By default the first three, or the first two if
            `ax` is flat.
        trajectories: the start of each. States that one leaves out come from `initial`.
        t: how long each trajectory is followed.
    """
    plan = plan_of(model, preset, params, initial)
    names = phase_states(plan, states, ax)
    if not (until := number(t, "t")) > 0:
        raise InputError(f"t must be a positive length of time, not {until:g}.")
    if trajectories is not None and not (isinstance(trajectories, list | tuple) and trajectories):
        raise InputError(
            'trajectories must be a list of dictionaries, such as [{"x": 1}, {"x": 2}].'
        )
    plans = [plan]
    if trajectories:
        checked = (plan_of(plan.model, None, plan.params, start) for start in trajectories)
        plans = [
            replace(plan, initial=plan.initial | {name: each.initial[name] for name in start})
            for each, start in zip(checked, trajectories, strict=True)
        ]
    ax = ax or phase_axes(style.new_figure(INCHES), names)
    return draw_phase(ax, plans, equilibria_of(plan), names, until)


def chosen_states(plan: Plan, given: str | Sequence[str] | None, count: int) -> list[str]:
    names = [given] if isinstance(given, str) else list(given or list(plan.initial)[:count])
    for name in names:
        if name not in plan.initial:
            raise unknown("state", name, plan.initial)
    return names


def phase_states(plan: Plan, given: Sequence[str] | None, ax: Axes | None = None) -> list[str]:
    counts = (2, 3) if ax is None else (3,) if ax.name == "3d" else (2,)
    names = chosen_states(plan, given, counts[-1])
    if len(names) not in counts or len(set(names)) < len(names):
        raise InputError(
            f"This phase portrait needs {' or '.join(map(str, counts))} different states, and has "
            f'{", ".join(names)}. Three need axes with projection="3d". Draw one against time.'
        )
    return names


def phase_axes(figure: Figure, names: Sequence[str]) -> Axes:
    return figure.add_subplot(projection="3d" if len(names) == 3 else None)


def draw_phase(
    ax: Axes, plans: Sequence[Plan], table: pd.DataFrame, names: list[str], until: float = _UNTIL
) -> Figure:
    plan, times = plans[0], np.linspace(0, until, _TIMES)
    paths = [follow(each, times)[names].to_dataarray().values for each in plans]
    rests = table[[column_of(name) for name in names]].to_numpy(float)
    limits = phase.window(paths, rests)
    # With more states, the field on a plane depends on those that are not shown.
    if len(plan.initial) == 2:
        subject, order = subject_of(plan), [list(plan.initial).index(name) for name in names]
        face = Face(subject, np.zeros(2, bool))

        def field(x: np.ndarray) -> np.ndarray:
            flow = subject.derivatives.first(face.point(x[:, order], subject.params))[0]
            impossible = np.any(face.is_population & (x[:, order] < 0), axis=1, keepdims=True)
            return np.where(impossible, np.nan, flow)[:, order]

        phase.draw_flow(ax, field, limits, names)
    labels = [_label(plan, name) for name in names]
    phase.draw_orbits(ax, paths, rests, list(table["type"]), limits, labels)
    return style.figure_of(ax)


def draw_diagram(ax: Axes, plan: Plan, diagram: Diagram, state: str) -> Figure:
    draw_branches(ax, diagram.branches, diagram.points, column_of(state))
    ax.set(xlim=diagram.ends, xlabel=_label(plan, diagram.parameter), ylabel=_label(plan, state))
    return style.figure_of(ax)


def _label(plan: Plan, name: str) -> str:
    return style.plain(f"{plan.model.descriptions.get(name, '')} {name}".strip())
