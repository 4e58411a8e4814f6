"""Recompute some finished points of a cube whose model cannot be identified by its hash.

The first release stored no hash, another JAX may write a function another way, and a callback hides
what it does. An edit to such a model still shows in its results.
"""

import numpy as np

from sweep._codes import Regime
from sweep._cube.claiming import attrs_at
from sweep._cube.metadata import Layout
from sweep._cube.schema import INFERRED
from sweep._cube.store import Record
from sweep._engine.grouping import Results
from sweep._errors import InputError
from sweep._schedule.tiles import Assignment, classify_points

_TILES, _POINTS_PER_TILE = 8, 64
_SAME_SINK, _SAME_CYCLE = 1e-4, 2e-2
_ON_A_BOUNDARY = 0.02
"""The share of points that may have reached another attractor by the solver's error alone."""


def require_same_results(
    assignment: Assignment, layout: Layout, records: dict[int, Record]
) -> None:
    cube, equations = assignment.cube, assignment.structure.equations
    stored = (attrs_at(cube.place) or {}).get("computation")
    if stored == layout.attrs["computation"] and equations.graph.is_transparent:
        return
    # The first release misjudged some pulses and switches, so a difference there proves no edit.
    if stored is None and (equations.graph.is_timed or equations.switches):
        return
    differences: list[bool] = []
    for tile in _spread(np.array(sorted(records)), _TILES).tolist():
        if (old := cube.read(tile, records[tile])) is not None:
            is_firm = (old["attractor"] <= Regime.LIMIT_CYCLE) & ~old.get(INFERRED, np.False_)
            points = _spread(np.flatnonzero(is_firm), _POINTS_PER_TILE)
            if points.size:
                new = classify_points(assignment, cube.tiling.indices(tile, points))
                differences += _differ({k: v[..., points] for k, v in old.items()}, new).tolist()
    if sum(differences) > _ON_A_BOUNDARY * len(differences):
        raise InputError(
            f"{cube.place} holds the results of a different job: its finished points now come out "
            "otherwise. Something that the model uses has changed, or an earlier release misjudged "
            "them. Choose another path, or replace it with --overwrite (overwrite=True in Python)."
        )


def _spread(values: np.ndarray, most: int) -> np.ndarray:
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).astype(int)]


def _differ(old: Results, new: Results) -> np.ndarray:
    was, now = old["state_max"], new["state_max"]
    size = np.maximum(np.abs(was), np.abs(old["state_min"]))
    allowed = np.where(old["attractor"] == Regime.SINK, _SAME_SINK, _SAME_CYCLE)
    allowed = allowed * size + 1e-9 * np.maximum(np.nanmax(size, axis=0), 1)
    other_period = np.abs(new["period"] / old["period"] - 1) > _SAME_CYCLE
    return (np.abs(now - was) > allowed).any(axis=0) | other_period
