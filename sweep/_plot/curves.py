"""Bifurcation curves over a map."""

import pandas as pd
from matplotlib import patheffects
from matplotlib.axes import Axes

_DASHES = {
    "supercritical Hopf": "-",
    "subcritical Hopf": (0, (5, 2)),
    "degenerate Hopf": (0, (8, 2, 1, 2, 1, 2)),
    "fold": (0, (5, 1.5, 1, 1.5)),
    "transcritical": (0, (1, 1.5)),
    "pitchfork": (0, (2, 2)),
}


def draw_curves(ax: Axes, table: pd.DataFrame) -> None:
    """The first parameter runs across. Each kind of line is labelled once, for a legend."""
    across, up = table.columns[2:4]
    halo, labelled = [patheffects.withStroke(linewidth=2.4, foreground="white", alpha=0.7)], set()
    for _, curve in table.groupby("curve", sort=False):
        names = (curve["criticality"].fillna("") + " Hopf").where(
            curve["kind"] == "hopf", curve["kind"]
        )
        for name, rows in stretches(names):
            part, label = curve.iloc[rows], None if name in labelled else name
            labelled.add(name)
            ax.plot(
                part[across],
                part[up],
                color="black",
                linewidth=1.2,
                linestyle=_DASHES[name],
                label=label,
                path_effects=halo,
            )


def stretches(values: pd.Series) -> list[tuple[str, slice]]:
    """Each run of equal values, with its rows and the next, so that lines leave no gap."""
    items = values.tolist()
    firsts = [k for k, item in enumerate(items) if not k or item != items[k - 1]]
    lasts = [*firsts[1:], len(items)]
    return [(items[a], slice(a, b + 1)) for a, b in zip(firsts, lasts, strict=True)]
