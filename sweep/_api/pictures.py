"""`sweep.plot_phase`, `sweep.plot_series` and `sweep.plot_bifurcations`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import Unpack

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
from sweep._plot.bifurcations import KINDS, MARKS, draw_branches
from sweep._plot.look import Look, Options, look_of
from sweep._plot.page import Page
from sweep._plot.panel import panel_of
from sweep._plot.trajectory import draw_series, times_in
from sweep._spec.loading import ModelLike
from sweep._spec.model import details_of, past_of
from sweep._spec.plan import Plan
from sweep._spec.values import number

_INCHES = (7.2, 4.2)
_TIMES, _UNTIL, _MOST_ITERATES = 8001, 100.0, 10**6


def plot_series(path: xr.Dataset, *, ax: Axes | None = None, **options: Unpack[Options]) -> Figure:
    """Draw every state against time, from the result of `sweep.simulate`.

    Of many sample paths, it draws a few, their median, and the band that holds 90% of them. The
    options are those of `ds.sweep.plot`.
    """
    if not isinstance(path, xr.Dataset) or len(times_in(path)) != 1:
        raise InputError("plot_series draws one trajectory. Give it the result of sweep.simulate.")
    return draw_path(ax, path, look_of(options, ax))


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
    **options: Unpack[Options],
) -> Figure:
    """Draw stable and unstable branches, the extremes of cycles, and the bifurcations.

    `state` is the one on the vertical axis, by default the first. The options are those of
    `ds.sweep.plot`.
    """
    plan, look = plan_of(model, preset, params, initial), look_of(options, ax)
    _check_names(plan, look)
    state = diagram_state(plan, state)
    diagram = diagram_of(plan, parameter, between)
    return draw_diagram(ax, plan, diagram, state, look)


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
    **options: Unpack[Options],
) -> Figure:
    """Draw trajectories and typed equilibria, and for two states the field and its nullclines.

    Args:
        states: the two or three states to draw. By default the first three, or the first two if
            `ax` is flat.
        trajectories: the start of each. States that one leaves out come from `initial`.
        t: how long each trajectory is followed.
        ax: on a map of basins, the portrait takes the map's states and keeps its limits.
        options: those of `ds.sweep.plot`.
    """
    plan, look = plan_of(model, preset, params, initial, follows_resets=True), look_of(options, ax)
    names = phase_states(plan, states, ax)
    if not (until := number(t, "t")) > 0:
        raise InputError(f"t must be a positive length of time, not {until:g}.")
    if trajectories is not None and not (isinstance(trajectories, list | tuple) and trajectories):
        raise InputError(
            'trajectories must be a list of dictionaries, such as [{"x": 1}, {"x": 2}].'
        )
    plans = [plan]
    if trajectories:
        checked = (plan_of(plan.model, None, plan.params, start, True) for start in trajectories)
        plans = [
            replace(plan, initial=plan.initial | {name: each.initial[name] for name in start})
            for each, start in zip(checked, trajectories, strict=True)
        ]
    return draw_phase(ax, plans, equilibria_of(plan), names, look, until)


def _resting(plan: Plan) -> list[str]:
    """The states that have equilibria, unlike running totals."""
    return list(compress(plan.initial, subject_of(plan).kept))


def diagram_state(plan: Plan, given: str | None) -> str:
    resting = _resting(plan)
    (state,) = _checked(plan, given or resting[0])
    if state not in resting:
        raise InputError(f"{state} is a running total, which never rests. Draw {resting[0]}.")
    return state


def _checked(plan: Plan, given: str | Sequence[str]) -> list[str]:
    names = [given] if isinstance(given, str) else list(given)
    for name in names:
        if name not in plan.initial:
            raise unknown("state", name, plan.initial)
    return names


def phase_states(plan: Plan, given: Sequence[str] | None, ax: Axes | None = None) -> list[str]:
    counts = (2, 3) if ax is None else (3,) if ax.name == "3d" else (2,)
    mapped = (
        [name.removeprefix("initial_") for name in panel_of(ax).plane]
        if ax and ax.has_data()
        else []
    )
    is_basin_map = bool(mapped) and set(mapped) <= set(plan.initial)
    usual = resting if len(resting := _resting(plan)) >= counts[0] else list(plan.initial)
    names = _checked(plan, given or (mapped if is_basin_map else usual[: counts[-1]]))
    if is_basin_map and names != mapped:
        raise InputError(
            f"The map on these axes has {mapped[0]} across and {mapped[1]} up. Leave out states."
        )
    if len(names) not in counts or len(set(names)) < len(names):
        raise InputError(
            f"This phase portrait needs {' or '.join(map(str, counts))} different states, and has "
            f'{", ".join(names)}. Three need axes with projection="3d". Draw one against time.'
        )
    return names


def draw_path(ax: Axes | None, path: xr.Dataset, look: Look) -> Figure:
    names = [*map(str, path), *map(str, path.dims), "time"]
    # A trajectory does not know its model's parameters, so tables shared with a map may hold more.
    look.require_known(
        names + list(look.labels) * any(name in names for name in look.labels),
        names + style.REGIME_NAMES,
    )
    page = Page(ax, look, _INCHES)
    draw_series(page.axes[0], path, look)
    page.name(page.axes[0])
    return page.finish()


def draw_phase(
    ax: Axes | None,
    plans: Sequence[Plan],
    table: pd.DataFrame,
    names: list[str],
    look: Look,
    until: float = _UNTIL,
) -> Figure:
    """`table` has the equilibria."""
    plan, discrete = plans[0], details_of(plans[0].model).discrete
    _check_names(plan, look)
    if discrete and until > _MOST_ITERATES:
        raise InputError(f"t is {until:g} iterations. Draw at most {_MOST_ITERATES:,}.")
    times = np.arange(np.ceil(until) + 1) if discrete else np.linspace(0, until, _TIMES)
    paths = [follow(each, times, resolve=not discrete)[names] for each in plans]
    table = table.dropna(subset=(columns := [column_of(name) for name in names]))
    rests = table[columns].to_numpy(float)
    page = Page(ax, look, _INCHES, projection="3d" if len(names) == 3 else None)
    ax = page.axes[0]
    on_map = bool(ax.images) or (bool(panel_of(ax).plane) and ax.has_data())
    limits = np.array([ax.get_xlim(), ax.get_ylim()]) if on_map else phase.window(paths, rests)
    earlier = ax.get_children()
    # With more states, the field on a plane depends on those that are not shown, or on the past.
    is_planar = len(names) == 2 and set(names) == set(_resting(plan)) and not past_of(plan.model)
    if is_planar and not discrete:
        phase.draw_flow(ax, _field(plan, names), limits, names, look)
    phase.draw_orbits(ax, paths, discrete, look)
    if on_map:
        phase.set_off(ax, earlier)
    phase.draw_equilibria(ax, rests, list(table["type"]), limits)
    for letter, ends, name in zip("xyz", limits, names, strict=False):
        ax.set(**{f"{letter}lim": tuple(ends)})
        if name in look.labels or not (on_map and getattr(ax, f"get_{letter}label")()):
            ax.set(**{f"{letter}label": _label(plan, name, look)})
    if len(names) == 3:
        ax.set_box_aspect(None, zoom=0.85)  # type: ignore[call-arg]
    return _finished(page)


def _field(plan: Plan, names: list[str]) -> Callable[[np.ndarray], np.ndarray]:
    subject, order = subject_of(plan), [_resting(plan).index(name) for name in names]
    face = Face(subject, np.zeros(2, bool))

    def field(x: np.ndarray) -> np.ndarray:
        flow = subject.derivatives.first(face.point(x[:, order], subject.params))[0]
        impossible = np.any(face.is_population & (x[:, order] < 0), axis=1, keepdims=True)
        return np.where(impossible, np.nan, flow)[:, order]

    return field


def draw_diagram(ax: Axes | None, plan: Plan, diagram: Diagram, state: str, look: Look) -> Figure:
    _check_names(plan, look)
    page = Page(ax, look, _INCHES)
    ax = page.axes[0]
    draw_branches(ax, diagram.branches, diagram.points, column_of(state), look)
    across, up = (_label(plan, name, look) for name in (diagram.parameter, state))
    ax.set(xlim=diagram.ends, xlabel=across, ylabel=up)
    return _finished(page)


def _finished(page: Page) -> Figure:
    (ax,) = page.axes
    panel_of(ax).add_keys(ax.get_legend_handles_labels()[0], page.look.legend)
    page.name(ax)
    return page.finish()


def _check_names(plan: Plan, look: Look) -> None:
    drawn = [*plan.initial, *style.REGIME_NAMES, *KINDS, "trajectory"]
    starts = [f"initial_{name}" for name in plan.initial]
    more = [*plan.params, *starts, *details_of(plan.model).outputs, *MARKS, "start", "t", "time"]
    look.require_known([*drawn, *more, "period", "exponent"], drawn)


def _label(plan: Plan, name: str, look: Look) -> str:
    return look.label(name, plan.model.descriptions.get(name))
