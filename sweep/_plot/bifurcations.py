"""A bifurcation diagram."""

import pandas as pd
from matplotlib.axes import Axes

from sweep._codes import Regime
from sweep._plot import style
from sweep._plot.curves import stretches
from sweep._plot.look import Look

KINDS = {"equilibrium": Regime.SINK, "cycle": Regime.LIMIT_CYCLE}
MARKS = {
    "hopf": ("o", "Hopf"),
    "fold": ("s", "fold"),
    "transcritical": ("D", "transcritical"),
    "pitchfork": ("^", "pitchfork"),
    "cycle_fold": ("v", "fold of cycles"),
    "period_doubling": ("P", "period doubling"),
    "torus": ("h", "torus"),
    "neimark_sacker": ("h", "Neimark\N{EN DASH}Sacker"),
    "homoclinic": ("*", "homoclinic"),
    "heteroclinic": ("X", "heteroclinic"),
}
_OF_EQUILIBRIA = ("hopf", "fold", "transcritical", "pitchfork", "boundary_equilibrium")
_SAME_VALUE = 1e-3
"""A cycle within this share of the range from a bifurcation of cycles is the one that has it."""
_RUNAWAY, _WIDE = 10, 30


def draw_branches(
    ax: Axes, branches: pd.DataFrame, points: pd.DataFrame, state: str, look: Look
) -> None:
    """Equilibria, the extremes of cycles, and the bifurcations, for the column `state`."""
    ends = [f"{state}_min", f"{state}_max"]
    colours = {
        kind: look.colors.get(kind, style.for_regime(look.colors, regime, usual))
        for (kind, regime), usual in zip(KINDS.items(), style.line_colours(2, look), strict=True)
    }
    for _, branch in branches.groupby("branch"):
        kind = branch["kind"].iloc[0]
        # A stable stretch reaches to the bifurcation at either end, which is not itself stable.
        onward = branch["stable"] | branch["stable"].shift(-1, fill_value=False)
        for stable, rows in stretches(onward):
            part = branch.iloc[rows]
            ax.plot(
                part["value"],
                part[ends if kind == "cycle" else state],
                color=colours[kind],
                linestyle="-" if stable else (0, (3, 2)),
                linewidth=1.8 if stable else 1,
                label=f"{'stable' if stable else 'unstable'} {look.label(kind)}",
            )
            if kind == "cycle" and stable:
                low, high = part[ends].to_numpy().T
                ax.fill_between(part["value"], low, high, color=colours[kind], alpha=0.1, lw=0)
    cycles = branches[branches["kind"] == "cycle"]
    for kind, found in points.groupby("kind"):
        marker, label = MARKS.get(str(kind), ("d", str(kind).replace("_", " ")))
        places = [
            (point["value"], height)
            for _, point in found.iterrows()
            for height in _heights(point, cycles, state)
        ]
        size, label = 8 if marker == "*" else 5, look.labels.get(str(kind), label)
        ax.plot(
            *zip(*places, strict=True), marker, color="black", mfc="white", ms=size, label=label
        )
    if len(branches):
        _fit_heights(ax, branches, points, state)
    look.limit_heights(ax)


def _heights(point: pd.Series, cycles: pd.DataFrame, state: str) -> list[float]:
    """Where a bifurcation is marked: on its equilibrium, or on the extremes of its cycle."""
    if point["kind"] in _OF_EQUILIBRIA or not len(cycles):
        return [point[state]]
    gaps = (cycles["value"] - point["value"]).abs()
    near = cycles[gaps == gaps.min()]
    if gaps.min() > _SAME_VALUE * (cycles["value"].max() - cycles["value"].min()):
        return [point[state]]
    # A doubled cycle is born at the same value, with the same extremes.
    return list(near[[f"{state}_min", f"{state}_max"]].iloc[0])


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
