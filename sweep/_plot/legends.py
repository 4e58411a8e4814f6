"""A legend that is arranged for the room it has, and again whenever that room changes."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.lines import Line2D

from sweep._plot import words
from sweep._plot.words import SMALLEST_POINTS

_PAD, _GAP, _LINE, _BETWEEN = 0.6, 1.2, 1.2, 0.35
"""In font sizes: after a key, between columns, a line of text, and between entries."""
_MOST_HEIGHT, _MOST_WIDTH = 0.36, 0.42
"""The share of the room that a legend below or beside a picture may take."""


class Arrangement(NamedTuple):
    labels: tuple[str, ...]
    columns: int
    points: float
    inches: float
    """The height."""
    is_too_wide: bool


class Key:
    """The legend of one panel or of a whole figure. It lets go of one that the user has changed."""

    def __init__(self, owner: Axes | Figure, handles: Sequence[Artist], most_points: float) -> None:
        entries = {str(handle.get_label()): handle for handle in handles}
        self.owner, self.handles = owner, list(entries.values())
        self.points = min(most_points, FontProperties(size=rcParams["legend.fontsize"]).get_size())
        self.legend: Legend | None = None
        self._labels = list(entries)
        self._length = 2.2 if any(isinstance(each, Line2D) for each in handles) else 1.4
        self._made: tuple[Arrangement, dict[str, Any]] | None = None

    @property
    def is_ours(self) -> bool:
        if isinstance(self.owner, Axes):
            return self.legend is not None and self.owner.get_legend() is self.legend
        return self.legend in self.owner.legends

    def arranged(self, place: str, wide: float, tall: float) -> Arrangement:
        """In the largest type that fits a picture of these inches, and in as few rows."""
        most_wide = wide * _MOST_WIDTH if place == "right" else wide
        most_tall = tall * _MOST_HEIGHT if place == "below" else tall
        for points in [*np.arange(self.points, SMALLEST_POINTS, -1), SMALLEST_POINTS]:
            found = self._at_size(min(points, self.points), most_wide, place == "below")
            if found.inches <= most_tall and not found.is_too_wide:
                break
        return found

    def _at_size(self, points: float, wide: float, in_rows: bool) -> Arrangement:
        em = points / 72
        key = (self._length + _PAD) * em
        labels = tuple(words.wrapped(label, points, wide - key) for label in self._labels)
        # A word that cannot be broken widens the column for all.
        needed = max(words.width(label, points) for label in labels)
        if is_too_wide := needed > wide - key:
            labels = tuple(words.wrapped(label, points, needed) for label in self._labels)
        widths = [key + words.width(label, points) + _GAP * em for label in labels]
        columns = 1
        for rows in range(1, len(labels) * in_rows):
            wanted = math.ceil(len(labels) / rows)
            if sum(map(max, np.array_split(widths, wanted))) - _GAP * em <= wide:
                columns = wanted
                break
        heights = [_LINE * (label.count("\n") + 1) + _BETWEEN for label in labels]
        tall = em * max(map(sum, np.array_split(heights, columns)))
        return Arrangement(labels, columns, float(points), tall, is_too_wide)

    def show(self, arrangement: Arrangement, **where: Any) -> None:
        old = self.legend
        if self._made == (arrangement, where) or (old is not None and not self.is_ours):
            return
        if old is not None:
            old.remove()
        self.legend = self.owner.legend(
            self.handles,
            arrangement.labels,
            ncols=arrangement.columns,
            fontsize=arrangement.points,
            handlelength=self._length,
            handletextpad=_PAD,
            columnspacing=_GAP,
            labelspacing=_BETWEEN,
            **{"frameon": False, "borderpad": 0, **where},
        )
        if old is not None:
            self.legend.set_title(old.get_title().get_text())
            self.legend.set_visible(old.get_visible())
        for text in (*self.legend.get_texts(), self.legend.get_title()):
            text.set_usetex(False)
        self._made = arrangement, where
