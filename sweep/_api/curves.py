"""`sweep.curves`, and the bifurcation curves across a cube's plane."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from sweep._analysis import tables
from sweep._analysis.boundaries import Boundaries
from sweep._analysis.continuation import Span
from sweep._analysis.curves import Plane
from sweep._api.activity import watched
from sweep._api.analysis import Values, plan_of, range_of, subject_of
from sweep._api.provenance import model_of, point_of
from sweep._codes import Regime
from sweep._cube.schema import axis_dimensions
from sweep._errors import InputError
from sweep._spec.loading import ModelLike
from sweep._spec.plan import Plan

_UNKNOWN = (Regime.PENDING, Regime.UNDECIDED, Regime.FAILED)


def curves(
    model: ModelLike,
    ranges: Mapping[str, tuple[float, float]],
    *,
    preset: str | None = None,
    params: Values = None,
    initial: Values = None,
    progress: bool = True,
) -> pd.DataFrame:
    """The curves of bifurcations across the ranges of two parameters, a row for each point.

    The columns are `curve` (such as "hopf 1"), `kind`, the two parameters, those of
    `sweep.bifurcations`, `special` (empty, or bogdanov_takens, cusp, generalised_hopf, zero_hopf
    or hopf_hopf), and `bounds_region` (whether an attractor changes there).
    """
    return curves_over(plan_of(model, preset, params, initial), ranges, progress)


def curves_over(
    plan: Plan, ranges: Mapping[str, tuple[float, float]], progress: bool = True
) -> pd.DataFrame:
    advice = 'Curves need the ranges of two parameters, such as {"k": (0, 3), "s": (0.01, 0.4)}.'
    if not isinstance(ranges, Mapping):
        raise InputError(advice)
    checked = [range_of(plan, name, between) for name, between in ranges.items()]
    spans = {name: span for name, _, span in checked}
    if len(spans) != 2 or len(checked) != 2:
        raise InputError(advice)
    return _table(plan, spans, [False, False], None, progress)


def curves_of(cube: xr.Dataset, model: ModelLike | None = None) -> pd.DataFrame:
    """The same over a map, whose boundaries show where to look."""
    from sweep._plot.style import is_geometric

    plane = [str(name) for name in cube.regime.dims if cube.sizes[name] > 1]
    axis_of = {dimension: axis for axis, dimension in axis_dimensions(cube.attrs).items()}
    params, initial = point_of(cube.isel(dict.fromkeys(cube.regime.dims, 0)))
    if len(plane) != 2 or not all(axis_of.get(name) in params for name in plane):
        raise InputError(
            "Curves need a map of two parameters, and this cube varies "
            f"{', '.join(plane) or 'nothing'}. Select one value of every other axis."
        )
    found = model_of(cube, model)
    if found is None:
        raise InputError(
            f"This cube was made by the Python model {cube.attrs['model']!r}, and code in a cube "
            "is never run. Give that model as model=, or after --model."
        )
    plan = plan_of(found, None, params, initial)
    spans = {
        name: Span.inside(
            list(plan.params).index(axis_of[name]), float(cube[name].min()), float(cube[name].max())
        )
        for name in plane
    }
    logarithmic = [is_geometric(cube[name].values) for name in plane]
    return _table(plan, spans, logarithmic, _boundaries(cube, plane), True)


def _boundaries(cube: xr.Dataset, plane: list[str]) -> Boundaries:
    flat = cube.isel({name: 0 for name in cube.regime.dims if name not in plane}).sortby(plane)
    regime = flat.regime.transpose(*plane).values

    def layers(name: str, otherwise: np.ndarray | float) -> np.ndarray:
        values = flat[name].transpose(..., *plane).values if name in flat.data_vars else otherwise
        return (values + np.zeros(regime.shape, int)).reshape(-1, *regime.shape)

    (attractor,), extinct = layers("attractor", regime), layers("extinct", 0)
    who = np.unique(np.packbits(extinct.reshape(len(extinct), -1) > 0, 0), False, True, axis=1)[1]
    labels = attractor.astype(int) + len(Regime) * who.reshape(regime.shape)
    return Boundaries(
        [flat[name].values for name in plane],
        np.where(np.isin(attractor, _UNKNOWN), -1, labels),
        np.isin(attractor, (Regime.SINK, Regime.LIMIT_CYCLE)),
        layers("period", np.nan)[0],
        layers("state_mean", np.nan),
    )


def _table(
    plan: Plan,
    spans: dict[str, Span],
    logarithmic: list[bool],
    boundaries: Boundaries | None,
    progress: bool,
) -> pd.DataFrame:
    subject = subject_of(plan, tuple(spans.values()))
    plane = Plane(subject, list(spans.values()), list(spans))
    with watched(subject.effort, progress):
        found = plane.search(logarithmic, boundaries)
    axes = {name: span.index for name, span in spans.items()}
    table = tables.of_curves(
        found, tables.States(list(plan.initial), subject.kept), axes, boundaries
    )
    table.attrs["omissions"] = subject.effort.omissions
    if boundaries:
        left = boundaries.unexplained(plane.explanations())
        table.attrs["unexplained"] = float(left.sum() / max(boundaries.cells.sum(), 1))
    return table
