"""The bar chart of a sensitivity analysis."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sweep._plot import words
from sweep._plot.look import Look
from sweep._plot.page import Page
from sweep._plot.panel import panel_of

_INDICES = {
    "first": ("alone", "#56b4e9"),
    "total": ("with interactions", "#0050a0"),
    "prcc": ("partial rank correlation", "#0072b2"),
}


def draw_indices(ax: Axes | None, table: pd.DataFrame, look: Look) -> Figure:
    """The parameter that matters most is at the top."""
    shown, of = [name for name in _INDICES if name in table], str(table.attrs.get("of", ""))
    look.require_known([*table.parameter, *_INDICES, of], list(_INDICES))
    table = table.iloc[np.argsort(table[shown[-1]].abs().to_numpy())]
    page = Page(ax, look, (5.0, 1.4 + 0.2 * (1 + len(shown)) * len(table)))
    ax, rows, thickness = page.axes[0], np.arange(len(table)), 0.76 / len(shown)
    keys = []
    for k, name in enumerate(shown):
        label, colour = look.labels.get(name, _INDICES[name][0]), _INDICES[name][1]
        places = rows + thickness * ((len(shown) - 1) / 2 - k)
        keys.append(Patch(color=look.colors.get(name, colour), label=label))
        ax.barh(places, table[name], thickness, color=keys[-1].get_facecolor())
        if f"{name}_low" in table:
            ax.hlines(places, table[f"{name}_low"], table[f"{name}_high"], "0.1", linewidth=1)
    ax.axvline(0, color="0.1", linewidth=0.8)
    ax.set_yticks(rows, [look.label(name) for name in table.parameter])
    subject = words.plain(of) if of not in look.labels else look.labels[of]
    if "prcc" in shown:
        ax.set(xlim=(-1, 1), xlabel=f"partial rank correlation{f' with {subject}' * bool(of)}")
    else:
        ax.set_xlabel(f"share of the variance{f' of {subject}' * bool(of)}")
        panel_of(ax).add_keys(keys, look.legend)
    page.name(ax)
    return page.finish()
