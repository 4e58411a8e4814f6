"""The bifurcation curves of a picture, as the page draws them."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import MarkerStyle
from matplotlib.transforms import Affine2D

from sweep._plot.curves import draw_curves

_FINE = 50
"""matplotlib flattens a curve to within a pixel, so a marker is enlarged first."""


def numbers(values: Iterable[float], digits: int = 17) -> list[float | None]:
    """For JSON, which has no NaN."""
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values]


def lines_of(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Read back from a picture, so that each kind of curve looks the same in both."""
    draw_curves(ax := Figure().add_subplot(), table)
    return [
        {
            "label": "" if (label := str(line.get_label())).startswith("_") else label,
            "colour": to_hex(line.get_color()),
            "opacity": line.get_alpha() or 1,
            "width": line.get_linewidth(),
            "mark": _outline(line) if line.get_linestyle() == "None" else None,
            "dashes": _dashes(line),
            "x": numbers(np.asarray(line.get_xydata())[:, 0]),
            "y": numbers(np.asarray(line.get_xydata())[:, 1]),
        }
        for line in ax.lines
    ]


def _outline(line: Line2D) -> list[list[float]]:
    """The corners of a marker that is 1 wide."""
    marker, fine = MarkerStyle(line.get_marker()), Affine2D().scale(_FINE)
    corners = marker.get_path().to_polygons(marker.get_transform() + fine)[0]
    return (np.asarray(corners) / _FINE).tolist()


def _dashes(line: Line2D) -> list[float]:
    """A line tells its pattern only to a renderer."""
    found: list[float] = []

    class Reader(RendererBase):
        def draw_path(self, gc: Any, *_: Any, **__: Any) -> None:
            found[:] = gc.get_dashes()[1] or []

    line.set(path_effects=[], marker="")
    line.draw(Reader())
    return found
