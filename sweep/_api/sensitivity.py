"""`sweep.sensitivity` and `sweep.plot_sensitivity`."""

import tempfile
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep._analysis import sensitivity as indices
from sweep._codes import Regime
from sweep._cube import reading
from sweep._cube.schema import VARIABLES_OF_MEASURES
from sweep._errors import InputError, unknown
from sweep._plot import quantities, style
from sweep._plot.bars import draw_indices
from sweep._plot.look import Options, look_of
from sweep._schedule import options as running
from sweep._schedule.runner import execute
from sweep._spec.job_file import plan_for
from sweep._spec.loading import ModelLike, warn
from sweep._spec.measures import MEASURES
from sweep._spec.plan import Changes, Plan
from sweep._spec.tables import points

_METHODS = ("sobol", "prcc")
_FEWEST, _MOST = 16, 2**20
_NO_VERDICT = (Regime.UNDECIDED, Regime.FAILED)


def sensitivity(
    model: ModelLike,
    ranges: Mapping[str, Any],
    *,
    of: str,
    method: str = "sobol",
    num: int = 4096,
    seed: int = 0,
    preset: str | None = None,
    params: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    solver: Mapping[str, Any] | None = None,
    store: str | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """How much each parameter matters to one figure, with a row for each `parameter`.

    Args:
        ranges: for each parameter or `initial_<state>`, `(low, high)`, or a dictionary with
            `start`, `stop` and perhaps `scale="log"`.
        of: a panel's name, such as `"y"`, `"period"`, `"amplitude:x"` or `"R0"`, or a regime's.
        method: `"sobol"` gives the columns `first` and `total`, from `num` times two more points
            than there are ranges. `"prcc"` gives `prcc`, from `num` points. Each has `_low` and
            `_high` for its 95% interval.
        store: where to keep the cube, so that the run can resume. A cluster's workers must see it.

    The others are as in `sweep.run`. `attrs["missing"]` counts the points that have no value.

    Example:
        >>> sweep.sensitivity("refuge_fear", {"k": (0, 3), "m": (0.1, 0.5)}, of="H", num=256)
    """
    how = running.Options(store, workers=workers, client=client, progress=progress)
    changes = Changes(preset, params, initial, solver=solver)
    return table_of(model, ranges, of, method, num, seed, changes, how)


def plot_sensitivity(
    table: pd.DataFrame, *, ax: Axes | None = None, **options: Unpack[Options]
) -> Figure:
    """Draw the result of `sweep.sensitivity` as bars, with their intervals.

    The options are those of `ds.sweep.plot`.
    """
    columns = set(table) if isinstance(table, pd.DataFrame) else set()
    if "parameter" not in columns or not columns & {"first", "total", "prcc"}:
        raise InputError("plot_sensitivity draws a table. Give it the result of sweep.sensitivity.")
    return draw_indices(ax, table, look_of(options, ax))


def table_of(
    model: ModelLike,
    ranges: Mapping[str, Any],
    of: str,
    method: str,
    num: int,
    seed: int,
    changes: Changes,
    how: running.Options,
) -> pd.DataFrame:
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    if not (isinstance(num, Integral) and _FEWEST <= int(num) <= _MOST):
        raise InputError(f"num must be a whole number from {_FEWEST} to {_MOST:,}, not {num!r}.")
    if not isinstance(ranges, Mapping):
        raise InputError('Give ranges as names with their ends, such as {"k": (0, 3)}.')
    # Saltelli's design is balanced only at a power of two.
    num = 1 << (int(num) - 1).bit_length() if method == "sobol" else int(num)
    sample = {"sample": "sobol", "num": num, "ranges": dict(ranges), "seed": seed}
    plan = plan_for(model, replace(changes, points=sample, measure=()))
    names, design = [axis.name for axis in plan.axes], np.array([a.values for a in plan.axes])
    if method == "sobol":
        units = indices.saltelli_design(points.spread("sobol", 2 * len(names), num, seed))
        assert plan.points is not None
        design = plan.points.within_ranges(units.reshape(-1, len(names)))
    warn(plan.notes)

    def planned(columns: np.ndarray, measures: list[str]) -> Plan:
        listed = {"columns": dict(zip(names, columns, strict=True))}
        return plan_for(model, replace(changes, points=listed, measure=measures))

    # Two points first, so that a wrong name is refused before the long run.
    trial = _run(planned(design[:, :2], []), running.Options(progress=False), quietly=True)
    cube = _run(planned(design, measures := _measures_for(trial, of)), how, quietly=not measures)
    figure = _values(cube, of)
    values = figure.reshape(-1, num) if method == "sobol" else np.vstack([figure, design])
    values = _complete(values, int((~np.isfinite(figure)).sum()), of, method)
    estimator = indices.sobol if method == "sobol" else indices.prcc
    table = pd.DataFrame({"parameter": names} | indices.with_intervals(estimator, values, seed))
    table.attrs = {"of": of, "points": len(figure), "missing": int((~np.isfinite(figure)).sum())}
    return table


def _run(plan: Plan, how: running.Options, quietly: bool) -> xr.Dataset:
    with ExitStack() as stack:
        if how.is_remote and how.store is None:  # workers most likely see the current folder
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="sweep-", dir="."))
            how = replace(how, store=str(Path(folder, "cube.zarr").resolve()))
        outcome = execute(plan, how)
        if how.progress:
            print(outcome.summary())
        elif not quietly:
            warn(note for note in outcome.notes if note not in plan.notes)
        return reading.read(outcome.place.zarr_store(), with_dask=False).load()


def _is_a_regime(cube: xr.Dataset, of: str) -> bool:
    return of in style.REGIME_NAMES and of not in style.states_of(cube)


def _measures_for(cube: xr.Dataset, of: str) -> list[str]:
    if _is_a_regime(cube, of):
        return []
    quantity = quantities.named(cube, of)
    if quantity.kind in (*quantities.CLASSES, "maxima"):
        raise InputError(f"{of} is not one number. Name a state, a figure, or one regime.")
    needed = [name for name in MEASURES if set(VARIABLES_OF_MEASURES[name]) & {*quantity.variables}]
    if not needed:
        quantities.require(cube, quantity)
    return needed


def _values(cube: xr.Dataset, of: str) -> np.ndarray:
    if not _is_a_regime(cube, of):
        return quantities.values(cube, quantities.named(cube, of))
    regime, code = cube.regime.values, Regime[of.upper()]
    return np.where(
        np.isin(regime, _NO_VERDICT) & (code not in _NO_VERDICT), np.nan, regime == code
    )


def _complete(values: np.ndarray, missing: int, of: str, method: str) -> np.ndarray:
    """The samples that have all their values, for Sobol's indices cut to a power of two."""
    whole = values[:, np.isfinite(values).all(axis=0)]
    if (count := whole.shape[1]) < _FEWEST:
        raise InputError(
            f"{missing:,} points have no {of}, which leaves too few. Narrow the ranges, or ask for "
            "a figure that every point has."
        )
    whole = whole[:, : 1 << count.bit_length() - 1] if method == "sobol" else whole
    if np.ptp(whole if method == "sobol" else whole[0]) == 0:
        raise InputError(f"{of} is {whole[0, 0]:g} at every point, so no parameter matters to it.")
    if missing:
        warnings.warn(
            f"{missing:,} points have no {of}. The indices rest on {whole.shape[1]:,} of "
            f"{values.shape[1]:,} samples, and speak only for where it has a value.",
            stacklevel=4,
        )
    return whole
