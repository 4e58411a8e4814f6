"""A panel's title, labels, colour bar and legend.

matplotlib's layout makes room for these, but it wraps no words and gives a legend no columns. A
figure may be resized after we have drawn on it, so a `Panel` is its axes' locator, which matplotlib
calls before it measures or draws them. Words are fitted to the panel's cell, which no layout
changes, so that they never grow once room has been made for them.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colorbar import Colorbar
from matplotlib.layout_engine import PlaceHolderLayoutEngine
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.transforms import Bbox, BboxBase

from sweep._plot import words
from sweep._plot.legends import Key
from sweep._plot.look import Look
from sweep._plot.room import GAP, OUTWARD, TITLE, Beside, shrunk

_LABELS, _BAR_LABELS = np.array([0.55, 0.7]), 0.7
"""The inches of a cell that labels take, across and up, and those that a labelled bar takes."""
_LABELS_3D = np.array([0.1, 0.25, 0.35, 0])
"""Inches to the left, below, right and above. 3-D labels have no place until they are drawn."""
_EDGE_3D = 0.5
"""The share of 3-D axes' width that an edge of their box spans."""
_BESIDE_FROM = 5.9
"""A picture of lines that is this many inches wide has its legend beside it."""


def panel_of(ax: Axes) -> "Panel":
    locator = ax.get_axes_locator()
    return locator if isinstance(locator, Panel) else Panel(ax)


def scales_of(ax: Any) -> list[Axis]:
    return [ax.xaxis, ax.yaxis, *([ax.zaxis] if ax.name == "3d" else [])]


def _share_of_figure(ax: Axes) -> np.ndarray:
    """Of its width and height, for the axes with their labels."""
    spec, grid = ax.get_subplotspec(), ax.figure.figure.subplotpars
    box = spec.get_position(ax.figure.figure) if spec else ax.get_position()
    return np.divide(box.size, (grid.right - grid.left, grid.top - grid.bottom))


class Panel:
    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        self._base: Any = ax.get_axes_locator()
        self.plane: tuple[str, ...] = ()
        """The axes of the map that is drawn here, if one is."""
        self._bar: Axes | None = None
        self._key: Key | None = None
        self._place: str | None = None
        self._anchor: BboxBase | None = None
        self._title: words.Wrapping | None = None
        self._note: words.Wrapping | None = None
        self._bar_label: words.Wrapping | None = None
        self._labels: list[words.Wrapping] = []
        self._quantity, self._is_given = "", False
        self._share = _share_of_figure(ax)
        self._fitted: object = None
        """What the words and the legend were last fitted to."""
        self._is_laid_out = False
        ax.set_axes_locator(self)

    def name(self, look: Look, quantity: str = "", note: str = "", size: Any = None) -> None:
        """Title the panel by what it shows, unless the user has a title for it."""
        ax = self.ax
        # Lines that are added to a map leave it its name.
        self._is_given = look.title is not None or (self._is_given and not quantity)
        self._quantity = quantity or self._quantity
        font = {} if size is None else {"fontsize": size}
        if look.title is not None or (quantity and not self._has_other_title()):
            text = quantity if look.title is None else look.title
            self._title = words.Wrapping(ax.set_title(text, loc="left", **font))
        if note and not ax.get_title("right"):
            small = ax.xaxis.label.get_fontsize() * 0.83  # type: ignore[operator]
            self._note = words.Wrapping(ax.set_title(note, loc="right", size=small, color="0.35"))
        self._labels = [words.Wrapping(axis.label) for axis in scales_of(ax)]
        self._fitted = None

    def add_bar(self, image: Any, extend: str) -> Colorbar:
        figure, spec = self.ax.figure, self.ax.get_subplotspec()
        if self._bar in figure.axes:
            self._bar.remove()
        current = figure.gca()
        # In the panel's own cell, where a layout engine counts it as a part of the panel.
        bar = figure.add_subplot(spec) if spec else figure.add_axes(self.ax.get_position().bounds)
        bar.set(label="<colorbar>", axes_locator=Beside(self.ax))
        colours = figure.colorbar(image, cax=bar, extend=extend)
        bar.tick_params(labelsize=self.ax.yaxis.get_major_ticks(1)[0].label1.get_fontsize())
        bar.set_ylabel("", labelpad=self.ax.yaxis.labelpad, size=self.ax.xaxis.label.get_fontsize())
        self._bar, self._bar_label = bar, words.Wrapping(bar.yaxis.label)
        figure.sca(current)
        return colours

    def add_keys(self, handles: Sequence[Artist], place: str | None) -> None:
        """Add to the legend. With no `place`, it stays where it is or goes where there is room."""
        if self._key is not None and self._key.is_ours:
            handles, place = [*self._key.handles, *handles], place or self._place
        if not handles or place == "none":
            return
        self._key = Key(self.ax, handles, 0.9 * float(self.ax.xaxis.label.get_fontsize()))
        self._place, self._fitted = place, None
        self._fit_legend()

    def get_subplotspec(self) -> Any:
        """`tight_layout` asks this of a locator."""
        return self.ax.get_subplotspec()

    def __call__(self, _: object, renderer: Any) -> Bbox:
        ax = self.ax
        if self._fitted != (now := (*self.cell_inches(), self._has_other_title())):
            self._fitted = now
            self._fit_legend()
            self._fit_words(*self.cell_inches() - self._legend_inches(renderer))
        place = self._base(ax, renderer) if self._base else ax.get_position(original=True)
        ax.apply_aspect(place)
        if not (self._base or self._has_engine()):
            place = shrunk(ax, partial(self._bounds, renderer))
        self._hang_legend(renderer)
        return place

    def cell_inches(self) -> np.ndarray:
        """About what the labels leave for the axes, the bar and the legend."""
        whole = self._share * self.ax.figure.bbox.size / self.ax.figure.dpi
        return np.maximum(whole - _LABELS, whole / 2)

    def _has_engine(self) -> bool:
        """An engine is switched off once it has run, by `tight_layout` and within `savefig`."""
        engine = self.ax.figure.figure.get_layout_engine()
        if not isinstance(engine, PlaceHolderLayoutEngine):
            self._is_laid_out = engine is not None and self.ax.get_subplotspec() is not None
        return self._is_laid_out and self.ax.get_in_layout()

    def _titles(self) -> list[Text]:
        texts = (each for each in self.ax.get_children() if isinstance(each, Text))
        return [each for each in texts if each not in self.ax.texts and each.get_text()]

    def _has_other_title(self) -> bool:
        ours = [each.artist for each in (self._title, self._note) if each and each.is_ours]
        return any(each not in ours for each in self._titles())

    def _legend(self) -> Legend | None:
        """Ours, unless the user has replaced or moved it."""
        legend = self._key.legend if self._key and self._key.is_ours else None
        is_moved = legend and self._anchor and legend.get_bbox_to_anchor() is not self._anchor
        return None if is_moved else legend

    def _side(self) -> str:
        return self._place or ("right" if self.cell_inches()[0] >= _BESIDE_FROM else "below")

    def _fit_legend(self) -> None:
        if self._key is None or (self._key.legend and not self._legend()):
            return
        arrangement = self._key.arranged(side := self._side(), *self.cell_inches())
        if side in ("below", "right"):
            corner = "upper center" if side == "below" else "upper left"
            self._key.show(arrangement, loc=corner, borderaxespad=0)
        else:
            self._key.show(arrangement, loc=side, frameon=True, borderpad=0.4)
        self._anchor = None

    def _hang_legend(self, renderer: Any) -> None:
        """Outside the labels and the bar, for which a legend's `loc` has no word."""
        if (legend := self._legend()) and (side := self._side()) in ("below", "right"):
            box, body, gap = self.ax.bbox, self._body(renderer), GAP * self.ax.figure.dpi
            at = body.x1 + 2 * gap, box.y1
            if side == "below":
                half = legend.get_window_extent(renderer).width / 2
                at = min(max((box.x0 + box.x1) / 2, body.x0 + half), body.x1 - half), body.y0 - gap
            legend.set_bbox_to_anchor(tuple(self.ax.transAxes.inverted().transform(at)))
            self._anchor = legend.get_bbox_to_anchor()

    def _legend_inches(self, renderer: Any) -> np.ndarray:
        """What legends take from the cell, across and up. All panels share the figure's own."""
        taken = np.zeros(2)
        for legend in self.ax.figure.legends:
            taken[1] += self._share[1] * legend.get_window_extent(renderer).height
        if own := self._legend():
            is_outside = self._side() == "right", self._side() == "below"
            taken += np.multiply(own.get_window_extent(renderer).size, is_outside)
        return taken / self.ax.figure.dpi

    def _fit_words(self, whole: float, tall: float) -> None:
        """What a title no longer says, or has no room for, goes to the colour bar."""
        title, note, moved = self._title, self._note, []
        is_replaced = self._has_other_title()
        wide = whole - _BAR_LABELS * (self._bar in self.ax.figure.axes)
        if title and is_replaced:
            title.show("")
        elif title:
            title.fit(whole)
        if self._quantity and (is_replaced or self._is_given):
            moved.append(self._quantity)
        if note:
            taken = words.width(title.whole, title.size) if title else 0
            fits = taken + words.width(note.whole, note.size) + GAP < wide
            note.show(note.whole if fits and not moved else "")
            moved += [] if fits and not moved else [note.whole.replace("\n", " ")]
        if self._bar_label:
            fits = words.width(", ".join(moved), self._bar_label.size) <= tall
            self._bar_label.whole = (", " if fits else "\n").join(moved)
            self._bar_label.fit(tall + TITLE)
        sides = [wide + TITLE, tall + TITLE]
        if self.ax.name == "3d":
            sides = [_EDGE_3D * min(wide, tall)] * 3
        for label, inches in zip(self._labels, sides, strict=False):
            label.fit(inches)

    def _body(self, renderer: Any) -> Bbox:
        ax = self.ax
        boxes: list[Bbox | None]
        if ax.name == "3d":
            boxes = [Bbox.from_extents(ax.bbox.extents + OUTWARD * _LABELS_3D * ax.figure.dpi)]
        else:
            boxes = [ax.bbox, *(axis.get_tightbbox(renderer) for axis in (ax.xaxis, ax.yaxis))]
        if self._bar in ax.figure.axes:
            boxes.append(self._bar.get_tightbbox(renderer))
        return Bbox.union([box for box in boxes if box is not None])

    def _bounds(self, renderer: Any) -> Bbox:
        """Of all the panel's parts. A title counts only by its height."""
        self._hang_legend(renderer)
        titles = [title.get_window_extent(renderer) for title in self._titles()]
        boxes = [Bbox([[self.ax.bbox.x0, box.y0], [self.ax.bbox.x1, box.y1]]) for box in titles]
        if (legend := self._legend()) and legend.get_visible():
            boxes.append(legend.get_window_extent(renderer))
        return Bbox.union([self._body(renderer), *boxes])
