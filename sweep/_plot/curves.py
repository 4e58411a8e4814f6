"""Bifurcation curves over a map."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import patheffects
from matplotlib.axes import Axes

_SOLID, _DASHED, _DOTTED = "-", (0, (5, 2)), (0, (1, 1.5))
_DASH_DOT, _DASH_DOTS = (0, (5, 1.5, 1, 1.5)), (0, (8, 2, 1, 2, 1, 2))
_NEIMARK_SACKER = "Neimark\N{EN DASH}Sacker"
_CYCLES, _CONNECTIONS = "#b0004f", "#00397a"
_NAMES = {
    "hopf": "Hopf",
    "neimark_sacker": _NEIMARK_SACKER,
    "boundary_equilibrium": "boundary equilibrium",
    "cycle_fold": "fold of cycles",
    "cycle_branch": "invasion of a cycle",
    "period_doubling": "period doubling",
}
_LINES: dict[str, tuple[Any, str]] = {
    **{
        f"{criticality} {name}": (dashes, "black")
        for name in ("Hopf", _NEIMARK_SACKER)
        for criticality, dashes in (
            ("supercritical", _SOLID),
            ("subcritical", _DASHED),
            ("degenerate", _DASH_DOTS),
        )
    },
    "fold": (_DASH_DOT, "black"),
    "transcritical": (_DOTTED, "black"),
    "pitchfork": ((0, (2, 2)), "black"),
    "boundary equilibrium": ((0, (4, 1, 1, 1, 1, 1)), "black"),
    "fold of cycles": (_DASH_DOT, _CYCLES),
    "period doubling": ((0, (3, 1)), _CYCLES),
    "torus": (_DASH_DOTS, _CYCLES),
    "invasion of a cycle": (_DOTTED, _CYCLES),
    "homoclinic": ((0, (9, 1.5)), _CONNECTIONS),
    "heteroclinic": ((0, (2.5, 1.2)), _CONNECTIONS),
}
_SPECIAL = {
    "bogdanov_takens": ("o", "Bogdanov\N{EN DASH}Takens"),
    "cusp": ("^", "cusp"),
    "generalised_hopf": ("s", "generalised Hopf"),
    "zero_hopf": ("D", "zero\N{EN DASH}Hopf"),
    "hopf_hopf": ("P", "Hopf\N{EN DASH}Hopf"),
}
_IDLE = "bounds no region"


def draw_curves(ax: Axes, table: pd.DataFrame) -> None:
    """The first parameter runs across. Each kind of line and of point is labelled once."""
    across, up = table.columns[2:4]
    halo, labelled = [patheffects.withStroke(linewidth=2.4, foreground="white", alpha=0.7)], set()
    # Rows that the user has dropped leave a gap in the index, and so in the line.
    gaps = np.zeros(len(table), int)
    if pd.api.types.is_integer_dtype(table.index):
        gaps = np.cumsum(np.abs(np.diff(table.index, prepend=0)) != 1)
    for _, curve in table.groupby([table["curve"], gaps], sort=False):
        for (name, bounds), rows in stretches(_styles(curve)):
            (dashes, colour), label = _LINES[name], name if bounds else _IDLE
            look: dict[str, Any] = {"color": "0.35", "linewidth": 0.5, "zorder": 1.9}
            if bounds:
                look = {"color": colour, "linewidth": 1.2, "ls": dashes, "path_effects": halo}
            part = curve.iloc[rows]
            ax.plot(part[across], part[up], label=None if label in labelled else label, **look)
            labelled.add(label)
    special = _column(table, "special", "")
    for name, (marker, label) in _SPECIAL.items():
        if len(found := table[special == name]):
            x, y = found[across], found[up]
            ax.plot(x, y, marker, color="black", mfc="white", ms=5, zorder=3, label=label)


def _column(table: pd.DataFrame, name: str, otherwise: object) -> pd.Series:
    """A saved table may lack it, and one whose state has that name holds it under another."""
    return table.get(name + "_", table.get(name, pd.Series(otherwise, table.index)))


def _styles(curve: pd.DataFrame) -> pd.Series:
    """For the line from each row to the next, its name and whether it bounds a region."""
    kind = curve["kind"].iloc[0]
    names = pd.Series(_NAMES.get(kind, kind), curve.index)
    if kind in ("hopf", "neimark_sacker"):
        # The one degenerate point between two stretches, or at an end, is no stretch itself.
        known = curve["criticality"].where(curve["criticality"] != "degenerate")
        names = known.bfill(limit=1).ffill(limit=1).fillna("degenerate") + " " + names
    bounds = _column(curve, "bounds_region", True).astype(bool)
    return pd.Series(zip(names, bounds, strict=True))


def stretches(values: pd.Series) -> list[tuple[Any, slice]]:
    """Each run of equal values, with its rows and the next, so that lines leave no gap."""
    items = values.tolist()
    firsts = [k for k, item in enumerate(items) if not k or item != items[k - 1]]
    lasts = [*firsts[1:], len(items)]
    return [(items[a], slice(a, b + 1)) for a, b in zip(firsts, lasts, strict=True)]
