"""The part of a figure that belongs to one panel, where no layout engine shares it out."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox, BboxBase

GAP, TITLE = 0.06, 0.26
"""In inches: between neighbours, and the room that is kept for a title."""
OUTWARD = np.array([-1, -1, 1, 1])
"""The way out of a box at its left, bottom, right and top."""
_LEAST_SHARE = 0.15


class Beside:
    """Locates axes of this many inches at the right of others, or with None on top of them."""

    def __init__(self, parent: Axes, inches: float | None) -> None:
        self._parent, self._inches = parent, inches

    def get_subplotspec(self) -> Any:
        return self._parent.get_subplotspec()

    def __call__(self, _: object, renderer: Any) -> Bbox:
        box, figure = self._parent.get_position(), self._parent.figure
        if self._inches is None:
            return box
        inch = figure.dpi / figure.bbox.width
        wide = min(self._inches * inch, box.width / 10)
        return Bbox.from_bounds(box.x1 + GAP * inch, box.y0, wide, box.height)


def cell_of(ax: Axes) -> Bbox:
    return ax.get_position(original=True).transformed(ax.figure.transSubfigure)


def page_of(ax: Axes) -> np.ndarray:
    return ax.figure.bbox.extents - OUTWARD * GAP / 2 * ax.figure.dpi


def room_of(ax: Axes) -> np.ndarray:
    """The extents that a panel may fill: the gaps to its left and below, and a title's height."""
    own, dpi = cell_of(ax), ax.figure.dpi
    left, bottom, right, top = page_of(ax)
    for other in (cell_of(each) for each in ax.figure.axes if each.get_visible()):
        if other.fully_overlaps(own):
            continue
        if other.y0 < own.y1 and own.y0 < other.y1:
            if other.x0 < own.x0:
                left = max(left, other.x1 + GAP * dpi)
            else:
                right = own.x1
        elif other.x0 < own.x1 and own.x0 < other.x1:
            if other.y0 < own.y0:
                bottom = max(bottom, min(other.y1 + (TITLE + GAP / 2) * dpi, own.y0 + TITLE * dpi))
            else:
                top = min(top, own.y1 + TITLE * dpi, other.y0)
    return np.array([left, bottom, right, top])


def shrunk(whole: Bbox, room: np.ndarray, margins: np.ndarray) -> Bbox:
    inner = room - OUTWARD * margins
    low, high = np.maximum(whole.min, inner[:2]), np.minimum(whole.max, inner[2:])
    return Bbox([np.minimum(low, high - _LEAST_SHARE * np.array(whole.size)), high])


def inches_of(box: BboxBase, ax: Axes) -> np.ndarray:
    return np.array(box.size) / ax.figure.dpi
