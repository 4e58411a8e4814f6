"""A bifurcation diagram."""

import pandas as pd
from matplotlib.axes import Axes

from sweep._plot import style
from sweep._plot.curves import stretches

_COLOURS = {"equilibrium": style.LINES[0], "cycle": style.LINES[1]}
_MARKS = {
    "hopf": ("o", "Hopf"),
    "fold": ("s", "fold"),
    "transcritical": ("D", "transcritical"),
    "pitchfork": ("^", "pitchfork"),
    "cycle_fold": ("v", "fold of cycles"),
}
_RUNAWAY, _WIDE = 10, 30


def draw_branches(ax: Axes, branches: pd.DataFrame, points: pd.DataFrame, state: str) -> None:
    """Equilibria, the extremes of cycles, and the bifurcations, for the column `state`."""
    ends = [f"{state}_min", f"{state}_max"]
    for _, branch in branches.groupby("branch"):
        kind = branch["kind"].iloc[0]
        # A stable stretch reaches to the bifurcation at either end, which is not itself stable.
        onward = branch["stable"] | branch["stable"].shift(-1, fill_value=False)
        for stable, rows in stretches(onward):
            part = branch.iloc[rows]
            ax.plot(
                part["value"],
                part[ends if kind == "cycle" else state],
                color=_COLOURS[kind],
                linestyle="-" if stable else (0, (3, 2)),
                linewidth=1.8 if stable else 1,
                label=f"{'stable' if stable else 'unstable'} {kind}",
            )
            if kind == "cycle" and stable:
                low, high = part[ends].to_numpy().T
                ax.fill_between(part["value"], low, high, color=_COLOURS[kind], alpha=0.1, lw=0)
    cycles = branches[branches["kind"] == "cycle"]
    for kind, found in points.groupby("kind"):
        if kind == "cycle_fold":
            found = cycles[cycles["value"].isin(found["value"])]
        marker, label = _MARKS[str(kind)]
        heights = found[ends if kind == "cycle_fold" else state]
        ax.plot(found["value"], heights, marker, color="black", mfc="white", ms=5, label=label)
    if len(branches):
        _fit_heights(ax, branches, points, state)
    legend_beside(ax)


def _fit_heights(ax: Axes, branches: pd.DataFrame, points: pd.DataFrame, state: str) -> None:
    """Keep a branch that is far off, or runs off to infinity, from flattening the rest."""
    sizes = branches[f"{state}_max"].abs()
    usual = sizes[sizes > 0].groupby(branches["branch"]).quantile(0.75)
    marked = points[state].abs()
    notable = pd.concat([usual, marked[marked > 0]]) if len(points) else usual
    if not len(notable):
        return
    low, high = branches[f"{state}_min"].min(), branches[f"{state}_max"].max()
    reach = _RUNAWAY * notable.max()
    if low >= 0 and notable.max() > _WIDE * notable.min():
        level = max(notable.min(), notable.max() / _WIDE**3)
        ax.set_yscale("symlog", linthresh=10.0 ** int(f"{level:e}".split("e")[1]), linscale=0.5)
        ax.set_ylim(-level / _WIDE, 1.5 * min(high, reach))
    elif max(-low, high) > reach:
        ax.set_ylim(max(low, -reach) - reach / _WIDE, min(high, reach))


def legend_beside(ax: Axes) -> None:
    """Beside the axes, with each label once."""
    handles, labels = ax.get_legend_handles_labels()
    if keys := dict(zip(labels, handles, strict=True)):
        where = (1.12 if ax.name == "3d" else 1, 1)
        ax.legend(keys.values(), keys, loc="upper left", bbox_to_anchor=where, frameon=False)
