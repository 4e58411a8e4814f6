"""The coordinates and attributes that a plan gives its cube."""

import json
from collections.abc import Sequence
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

from sweep._codes import Regime
from sweep._cube.metadata import Coordinate, Layout
from sweep._cube.schema import (
    FORMAT,
    LATEST_VERSION,
    MAXIMUM,
    ORDER,
    OUTCOME,
    OUTPUT,
    PLAIN_VERSION,
    POINT,
    STATE,
    VARIABLES,
    VARIABLES_OF_MEASURES,
    VARIABLES_OF_STARTS,
    Variable,
    dimension_names,
    giving_way,
    label_names,
)
from sweep._spec.grid import Axis, Tiling
from sweep._spec.model import Model, details_of, past_of
from sweep._spec.plan import START_PREFIX, Plan

_LIBRARIES = ("odesweep", "jax", "diffrax", "numpy", "xarray", "zarr")
_MAXIMA, _MAXIMA_IF_FEW, _FEW_POINTS = 64, 256, 10_000


class ModelCheck(NamedTuple):
    values: np.ndarray
    """The field at a few fixed points."""
    computation: str
    """A hash of its operations and constants."""


def most_maxima(plan: Plan) -> int:
    return _MAXIMA_IF_FEW if plan.size <= _FEW_POINTS else _MAXIMA


def _format_version(plan: Plan) -> int:
    """The later one only where a reader of the first would misread the cube or its model."""
    is_newer = plan.refine or details_of(plan.model).resets or past_of(plan.model)
    return LATEST_VERSION if is_newer else PLAIN_VERSION


def layout_of(
    plan: Plan, populations: Sequence[str], check: ModelCheck, tile_size: int, with_outputs: bool
) -> Layout:
    model = plan.model
    names = dimension_names(axis.name for axis in plan.axes)
    attrs = {
        "format": FORMAT,
        "format_version": _format_version(plan),
        "model": model.name,
        "model_source": model.source,
        "model_check": json.dumps(check.values.ravel().tolist()),
        "computation": check.computation,
        # As JSON text, since NetCDF and other readers take no nested attributes.
        "job": json.dumps(plan.as_job(), ensure_ascii=False),
        "populations": json.dumps(list(populations), ensure_ascii=False),
        "descriptions": json.dumps(dict(model.descriptions), ensure_ascii=False),
        "versions": json.dumps({name: version(name) for name in _LIBRARIES}),
        **time_attrs(model),
    }
    coordinates = [
        Coordinate(name, name, axis.values, {"long_name": _long_name(plan, axis)})
        for name, axis in zip(names, plan.axes, strict=True)
    ]
    if plan.points is not None:
        labels = plan.points.labels
        coordinates = [
            Coordinate(POINT, POINT, np.arange(plan.size)),
            *(coordinate._replace(dimension=POINT) for coordinate in coordinates),
            *(
                Coordinate(name, POINT, label.values, {"long_name": header, **label.spelling})
                for name, (header, label) in zip(
                    label_names(labels, names), labels.items(), strict=True
                )
            ),
        ]
        given = [*(axis.name for axis in plan.axes), *labels]
        stored = dict(zip(given, (coordinate.name for coordinate in coordinates[1:]), strict=True))
        attrs["columns"] = json.dumps([stored[name] for name in plan.points.order or given])
        names = [POINT]
    coordinates.append(Coordinate(STATE, STATE, np.array(list(model.states), object)))
    variables = VARIABLES
    if plan.starts:
        outcomes = [regime.name.lower() for regime in Regime if regime != Regime.PENDING]
        coordinates.append(Coordinate(OUTCOME, OUTCOME, np.array(outcomes, object)))
        variables = VARIABLES | VARIABLES_OF_STARTS
    outputs = details_of(model).outputs if with_outputs else ()
    attrs |= {"outputs": json.dumps(outputs, ensure_ascii=False)} if outputs else {}
    more_coordinates, measured = _of_measures(plan, outputs, [each.name for each in coordinates])
    coordinates, variables = coordinates + more_coordinates, variables | measured
    earlier = plan.points.earlier_digests if plan.points else ()
    return Layout(names, coordinates, variables, Tiling.of(plan.shape, tile_size), attrs, earlier)


def _of_measures(
    plan: Plan, outputs: Sequence[str], taken: Sequence[str]
) -> tuple[list[Coordinate], dict[str, Variable]]:
    values = {
        MAXIMUM: np.arange(most_maxima(plan)),
        ORDER: np.arange(len(plan.initial)),
        OUTPUT: np.array(outputs, object),
    }
    beside = {"outputs": outputs, "ensemble": plan.ensemble, "refine": plan.refine}
    beside["resets"] = bool(details_of(plan.model).resets)
    dimensions = {name: giving_way(name, taken) for name in values}
    variables = {
        giving_way(name, taken): each._replace(
            extra=tuple(dimensions.get(d, d) for d in each.extra)
        )
        for measure in (*plan.measures, *(name for name, given in beside.items() if given))
        for name, each in VARIABLES_OF_MEASURES[measure].items()
    }
    used = {dimension for variable in variables.values() for dimension in variable.extra}
    coordinates = [Coordinate(d, d, values[name]) for name, d in dimensions.items() if d in used]
    return coordinates, variables


def time_attrs(model: Model) -> dict[str, int]:
    return {"discrete": 1} if details_of(model).discrete else {}


def _long_name(plan: Plan, axis: Axis) -> str:
    if axis.name not in plan.params:
        return f"start of {axis.name.removeprefix(START_PREFIX)}"
    meaning = plan.model.descriptions.get(axis.name)
    return f"{meaning}, {axis.name}" if meaning else axis.name
