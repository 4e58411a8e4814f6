"""The results of an analysis as tables."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sweep._analysis.bifurcations import Point
from sweep._analysis.boundaries import Boundaries
from sweep._analysis.branches import Branch
from sweep._analysis.continuation import Span
from sweep._analysis.equilibria import Equilibrium
from sweep._analysis.junctions import Curve
from sweep._analysis.periodic.cycles import Family

_DETAILS = ("absent", "invader", "omega", "period", "l1", "criticality")
_TAKEN = {"type", "stable", "kind", "value", "branch", "curve", *_DETAILS}


def column_of(name: str, prefix: str = "state_") -> str:
    """The column of a state or a parameter, whose own name may be that of another column."""
    return prefix + name if name in _TAKEN else name


class States(NamedTuple):
    """The model's states, of which an analysis has only those that are `kept`."""

    names: Sequence[str]
    kept: np.ndarray

    def where(self, chosen: np.ndarray) -> list[str]:
        return [self.names[i] for i in np.flatnonzero(self.kept)[chosen]]

    def listed(self, chosen: np.ndarray) -> str:
        return ", ".join(self.where(chosen))

    def whole(self, values: np.ndarray) -> np.ndarray:
        """With NaN for each running total."""
        filled = np.full((len(self.kept), *values.shape[1:]), np.nan)
        filled[self.kept] = values
        return filled


def of_equilibria(
    found: list[Equilibrium], states: States, params: Collection[str], optional: np.ndarray
) -> pd.DataFrame:
    count = max((len(each.eigenvalues) for each in found), default=int(states.kept.sum()))
    columns = [*map(column_of, states.names), "type", "stable", "absent"]
    columns += [f"eigenvalue_{k + 1}" for k in range(count)]
    columns += [f"invasion_{state}" for state in states.where(optional)]
    columns += [f"d{state}/d{name}" for state in states.names for name in params]
    rows = [
        [
            *(*states.whole(each.state), each.type, each.stable, states.listed(each.absent)),
            *np.r_[each.eigenvalues, np.zeros(count - len(each.eigenvalues))],
            *(*each.invasion[optional], *states.whole(each.sensitivity).ravel()),
        ]
        for each in found
    ]
    return pd.DataFrame(rows, columns=columns).astype({"stable": bool})


def _details(point: Point, states: States) -> list[Any]:
    omega, l1, criticality = point.hopf[:3] if point.hopf else (np.nan, np.nan, "")
    invader = "" if point.invader is None else states.listed(np.array([point.invader]))
    absent = states.listed(point.face.absent)
    return [*states.whole(point.state), absent, invader, omega, point.period, l1, criticality]


def of_points(points: Iterable[Point], states: States, span: Span) -> pd.DataFrame:
    rows = [[each.kind, each.p[span.index], *_details(each, states)] for each in points]
    table = pd.DataFrame(rows, columns=["kind", "value", *map(column_of, states.names), *_DETAILS])
    return table.astype({"value": float}).sort_values("value", kind="stable", ignore_index=True)


def of_branches(branches: list[Branch], families: list[Family], states: States) -> pd.DataFrame:
    rows: list[list[Any]] = []
    for number, branch in enumerate(branches):
        face = branch.problem.face
        for z, stable in branch.in_order():
            first = [
                number,
                "equilibrium",
                z[-1],
                stable,
                *np.tile(states.whole(face.state(z[:-1])), 3),
            ]
            rows.append([*first, np.nan, states.listed(face.absent)])
    for number, (face, cycles) in enumerate(families, len(branches)):
        for each in cycles:
            figures = np.concatenate([*map(states.whole, (each.mean, each.low, each.high))])
            first = [number, "cycle", each.value, each.stable, *figures]
            rows.append([*first, each.period, states.listed(face.absent)])
    names = [column_of(state) + end for end in ("", "_min", "_max") for state in states.names]
    columns = ["branch", "kind", "value", "stable", *names, "period", "absent"]
    return pd.DataFrame(rows, columns=columns).astype({"stable": bool})


def of_curves(
    curves: list[Curve], states: States, axes: dict[str, int], boundaries: Boundaries | None
) -> pd.DataFrame:
    """`axes` has the position of each parameter of the plane, by its dimension's name."""
    rows, counts = [], Counter[str]()
    for kind, points in sorted(curves, key=lambda curve: curve.kind):
        counts[kind] += 1
        name, values = (
            f"{kind} {counts[kind]}",
            np.array([p.p[list(axes.values())] for p in points]),
        )
        bounds = np.array([each.attracting for each in points])
        # Past a backward bifurcation an attractor is lost, though this start may never reach it.
        if boundaries and kind != "transcritical":
            bounds &= boundaries.beside(values)
        rows += [
            [name, kind, *value, *_details(each, states), each.special, bounding]
            for each, value, bounding in zip(points, values, bounds, strict=True)
        ]
    names = [*(column_of(name, "param_") for name in axes), *map(column_of, states.names)]
    # A state or a parameter with the name of one of these keeps it.
    special, bounding = (name + "_" * (name in names) for name in ("special", "bounds_region"))
    table = pd.DataFrame(rows, columns=["curve", "kind", *names, *_DETAILS, special, bounding])
    return table.astype({bounding: bool})
