"""The variables and attributes of a cube."""

import json
import math
import operator
import re
from collections.abc import Iterable, Mapping
from enum import IntEnum
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from sweep._codes import Reason, Regime

FORMAT = "odesweep cube"
PLAIN_VERSION, LATEST_VERSION = 1, 2
"""A reader of version 1 would take inferred points for computed ones, and knows neither resets nor
the reason `zeno`. So a cube with either is 2, and any other is 1."""
STATE, OUTCOME, POINT = "state", "outcome", "point"
MAXIMUM, ORDER, OUTPUT = "maximum", "order", "output"
INFERRED = "inferred"
PATH_NAMES = ("path", "sample_path")
"""The dimension of sample paths has the first that no state has."""
TILES = "tiles"
"""The subgroup that holds a record for each finished tile."""
CLASH_PREFIX, LABEL_PREFIX, MEASURE_PREFIX = "param_", "label_", "measure_"
_LONGEST_LABEL = 50


class Variable(NamedTuple):
    dtype: str
    fill: Any
    """What an unwritten cell reads as."""
    extra: tuple[str, ...]
    """The dimensions that it has beyond the grid's."""
    attrs: Mapping[str, Any]

    @property
    def stored(self) -> np.dtype:
        return np.dtype(self.dtype).newbyteorder("<")


def _flags(long_name: str, codes: Iterable[IntEnum]) -> dict[str, Any]:
    return {
        "long_name": long_name,
        "flag_values": [int(code) for code in codes],
        "flag_meanings": " ".join(code.name.lower() for code in codes),
    }


def _figure(long_name: str, *extra: str) -> Variable:
    return Variable("float64", math.nan, extra, {"long_name": long_name})


VARIABLES = {
    "regime": Variable("int8", -1, (), _flags("fate of the start", Regime)),
    "attractor": Variable("int8", -1, (), _flags("what the survivors do", Regime)),
    "extinct": Variable("bool", False, (STATE,), {"long_name": "population tends to zero"}),
    "state_min": _figure("minimum over the attractor", STATE),
    "state_max": _figure("maximum over the attractor", STATE),
    "state_mean": _figure("time average over the attractor", STATE),
    "period": _figure("minimal period"),
    "exponent": _figure("leading non-trivial exponent per unit time"),
    "reason": Variable("int8", -1, (), _flags("why a point is undecided or failed", Reason)),
    "steps": Variable("int64", 0, (), {"long_name": "solver steps spent"}),
}
VARIABLES_OF_STARTS = {
    "n_attractors": Variable("int16", -1, (), {"long_name": "number of attractors found"}),
    "share": _figure("share of the starts that end in each regime", OUTCOME),
}
"""Added by a job with several starts at each point."""
RESERVED = (*VARIABLES, *VARIABLES_OF_STARTS, STATE, OUTCOME, POINT, TILES)


VARIABLES_OF_MEASURES = {
    "peaks": {"peaks": Variable("int32", -1, (STATE,), {"long_name": "local maxima in a period"})},
    "maxima": {
        "maxima": _figure("local maxima, or under forcing stroboscopic samples", STATE, MAXIMUM)
    },
    "spectrum": {"spectrum": _figure("Lyapunov exponents, largest first", ORDER)},
    "transient": {
        "transient_min": _figure("minimum from the start onward", STATE),
        "transient_max": _figure("maximum from the start onward", STATE),
    },
    "R0": {"reproduction_number": _figure("basic reproduction number")},
    "turing": {
        "turing_growth": _figure("growth rate of the fastest wave about the sink"),
        "turing_wavenumber": _figure("wavenumber of that wave"),
    },
    "outputs": {
        "output_min": _figure("minimum over the attractor", OUTPUT),
        "output_max": _figure("maximum over the attractor", OUTPUT),
        "output_mean": _figure("time average over the attractor", OUTPUT),
    },
    "resets": {"resets": Variable("int32", -1, (), {"long_name": "resets in a period"})},
    "ensemble": {
        "risk": _figure("share of the paths that fall to the level", STATE),
        "time_to_loss": _figure("mean time of first passage, of the paths that have one", STATE),
        "final_mean": _figure("mean over the paths at the end", STATE),
        "final_sd": _figure("standard deviation over the paths at the end", STATE),
        "failed_paths": Variable("int64", -1, (), {"long_name": "paths that could not go on"}),
        "path_step": _figure("longest step of the paths"),
        "coarse_step": Variable("bool", False, (), {"long_name": "halving the step matters"}),
    },
    "refine": {
        INFERRED: Variable("bool", False, (), {"long_name": "not computed, but inferred"}),
    },
}
"""Their names, and those of their dimensions, give way to a user's axes and labels."""
ALL_VARIABLES = reduce(
    operator.or_, VARIABLES_OF_MEASURES.values(), VARIABLES | VARIABLES_OF_STARTS
)


def giving_way(name: str, coordinates: Iterable[str]) -> str:
    """The name in the cube of a measure's variable or dimension."""
    taken = {other.lower() for other in coordinates}
    while name in taken:
        name = MEASURE_PREFIX + name
    return name


def usual_name(stored: str) -> str:
    return re.sub(f"^({MEASURE_PREFIX})+", "", stored)


def inferred_name(variables: Iterable[Any]) -> str | None:
    """Among a cube's variables, the one that marks inferred points. None if it is not refined."""
    return next((name for name in map(str, variables) if usual_name(name) == INFERRED), None)


def dimension_names(axes: Iterable[str]) -> list[str]:
    """A dimension for each axis, prefixed where its name is taken or is no use as a zarr key."""
    names = list(axes)
    dimensions: list[str] = []
    for name in names:
        dimension = name
        # Case is ignored, as it is by the file systems of macOS and Windows.
        taken = {other.lower() for other in (*RESERVED, *dimensions)}
        while dimension.lower() in taken or (dimension != name and dimension in names):
            dimension = CLASH_PREFIX + dimension
        dimensions.append(dimension)
    return dimensions


def label_names(labels: Iterable[str], coordinates: Iterable[str]) -> list[str]:
    """A coordinate for each label column, with a name that zarr and NetCDF can hold."""
    taken, names = {name.lower() for name in (*RESERVED, *coordinates)}, []
    for label in labels:
        name = re.sub(r"\W+", "_", label).strip("_")[:_LONGEST_LABEL] or "label"
        while name.lower() in taken:
            name = LABEL_PREFIX + name
        taken.add(name.lower())
        names.append(name)
    return names


def job_of(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return json.loads(attrs["job"])


def axis_dimensions(attrs: Mapping[str, Any]) -> dict[str, str]:
    """Each axis's coordinate, by its name in the job. Those of points are not dimensions."""
    job = job_of(attrs)
    axes = job["points"]["swept"] if "points" in job else job["axes"]
    return dict(zip(axes, dimension_names(axes), strict=True))
