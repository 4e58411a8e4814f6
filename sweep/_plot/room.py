"""Room for a panel's labels, bar and legend on a user's figure that has no layout engine.

To give that figure an engine would move the user's other axes, and undo `subplots_adjust`. So only
our panel gives way: it shrinks until all its parts lie in its own cell and the gaps beside that.
"""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Bbox

GAP, TITLE, _BAR = 0.06, 0.26, 0.12
"""In inches: between neighbours, the room that is kept for a title, and a colour bar's width."""
OUTWARD = np.array([-1, -1, 1, 1])
"""The way out of a box at its left, bottom, right and top."""
_LEAST_SHARE = 0.15
_ROUNDS = 2
"""Tick labels and a legend's overhang change with the panel's size, so it is measured again."""


class Beside:
    """Locates a colour bar at the right of its panel, or else twin axes on top of it."""

    def __init__(self, parent: Axes, is_twin: bool = False) -> None:
        self._parent, self._is_twin = parent, is_twin
        self.get_subplotspec = parent.get_subplotspec  # for tight_layout

    def __call__(self, _: object, renderer: object) -> Bbox:
        box, figure = self._parent.get_position(), self._parent.figure
        if self._is_twin:
            return box
        inch = figure.dpi / figure.bbox.width
        wide = min(_BAR * inch, box.width / 10)
        return Bbox.from_bounds(box.x1 + GAP * inch, box.y0, wide, box.height)


def shrunk(ax: Axes, bounds: Callable[[], Bbox]) -> Bbox:
    """The place for `ax`, whose parts `bounds` measures wherever it is put."""
    cell, room = _cell(ax), _room(ax)
    for _ in range(_ROUNDS):
        inner = room - np.subtract(bounds().extents, ax.bbox.extents)
        low, high = np.maximum(cell.min, inner[:2]), np.minimum(cell.max, inner[2:])
        box = Bbox([np.minimum(low, high - _LEAST_SHARE * np.array(cell.size)), high])
        ax.apply_aspect(place := box.transformed(ax.figure.transSubfigure.inverted()))
    for twin in (
        *ax.get_shared_x_axes().get_siblings(ax),
        *ax.get_shared_y_axes().get_siblings(ax),
    ):
        if twin.get_axes_locator() is None and _cell(twin).bounds == cell.bounds:
            twin.set_axes_locator(Beside(ax, is_twin=True))
    return place


def _cell(ax: Axes) -> Bbox:
    return ax.get_position(original=True).transformed(ax.figure.transSubfigure)


def _room(ax: Axes) -> np.ndarray:
    """The extents that a panel may fill: the gaps to its left and below, and a title's height."""
    own, dpi = _cell(ax), ax.figure.dpi
    left, bottom, right, top = ax.figure.bbox.padded(-GAP / 2 * dpi).extents
    for other in (_cell(each) for each in ax.figure.axes if each.get_visible()):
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
