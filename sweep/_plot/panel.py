"""Keep a panel's title, labels, colour bar and legend beside it, and on the page.

The size of a figure may change after we have drawn on it, and its owner may or may not use a layout
engine. So a `Panel` is the axes' locator, which matplotlib asks for their place before each drawing
and each step of a layout. It fits the words to the axes, and hangs the bar and the legend outside
them. An engine then makes room for these. With none, the axes shrink until all is in their cell.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colorbar import Colorbar
from matplotlib.font_manager import FontProperties
from matplotlib.layout_engine import ConstrainedLayoutEngine, PlaceHolderLayoutEngine
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from sweep._plot import words
from sweep._plot.legends import Key
from sweep._plot.look import Look
from sweep._plot.room import (
    GAP,
    OUTWARD,
    TITLE,
    Beside,
    cell_of,
    inches_of,
    page_of,
    room_of,
    shrunk,
)

_BAR = 0.12
"""A colour bar's width in inches."""
_LABELS_3D = np.array([0.1, 0.25, 0.35, 0])
"""Inches to the left, below, right and above. 3-D labels have no place until they are drawn."""
_EDGE_3D = 0.5
"""The share of 3-D axes' width that an edge of their box spans."""
_BESIDE_FROM = 5.0
"""A picture of lines that is this many inches wide has its legend beside it."""
_SLACK = 0.05
"""Words are fitted again only if their room changes by this share, so that a layout settles."""
_ROUNDS, _MEASURED = 4, 2


def panel_of(ax: Axes) -> "Panel":
    locator = ax.get_axes_locator()
    return locator if isinstance(locator, Panel) else Panel(ax)


def scales_of(ax: Any) -> list[Axis]:
    return [ax.xaxis, ax.yaxis, *([ax.zaxis] if ax.name == "3d" else [])]


class Panel:
    def __init__(self, ax: Axes) -> None:
        self.ax = ax
        self._base: Any = ax.get_axes_locator()
        self.plane: tuple[str, ...] = ()
        """The axes of the map that is drawn here, if one is."""
        self._bar: Colorbar | None = None
        self._key: Key | None = None
        self._place: str | None = None
        self._anchor: object = None
        self._title: words.Wrapping | None = None
        self._note: words.Wrapping | None = None
        self._bar_label: words.Wrapping | None = None
        self._labels: list[words.Wrapping] = []
        self._quantity, self._is_given = "", False
        self._fitted = np.zeros(3)
        self._margins = np.zeros(4)
        self._is_laid_out = self._has_grown = False
        self._setting: tuple[float, ...] = ()
        self._places: list[tuple[float, ...]] = []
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
        self._fitted[:] = 0

    def add_bar(self, image: Any, extend: str) -> Colorbar:
        figure, spec = self.ax.figure, self.ax.get_subplotspec()
        if self._bar is not None and self._bar.ax in figure.axes:
            self._bar.ax.remove()
        current = figure.gca()
        # In the panel's own cell, where a layout engine counts it as a part of the panel.
        bar = figure.add_subplot(spec) if spec else figure.add_axes(self.ax.get_position().bounds)
        bar.set(label="<colorbar>", axes_locator=Beside(self.ax, _BAR))
        self._bar = figure.colorbar(image, cax=bar, extend=extend)
        self._bar.ax.tick_params(
            labelsize=self.ax.yaxis.get_major_ticks(1)[0].label1.get_fontsize()
        )
        self._bar.set_label("", size=self.ax.xaxis.label.get_fontsize())
        self._bar_label = words.Wrapping(bar.yaxis.label)
        figure.sca(current)
        return self._bar

    def add_keys(self, handles: Sequence[Artist], place: str | None) -> None:
        """Add to the legend. With no `place`, it stays where it is or goes where there is room."""
        if self._key is not None and self._key.is_ours:
            handles, place = [*self._key.handles, *handles], place or self._place
        if not handles or place == "none":
            return
        points = FontProperties(size=rcParams["legend.fontsize"]).get_size_in_points()
        self._key = Key(
            self.ax, handles, min(points, 0.9 * float(self.ax.xaxis.label.get_fontsize()))
        )
        self._place, self._anchor = place, None
        self._fit_legend(*inches_of(self.ax.bbox, self.ax))
        self._fitted[:] = 0

    def get_subplotspec(self) -> Any:
        """`tight_layout` asks this of a locator."""
        return self.ax.get_subplotspec()

    def __call__(self, _: object, renderer: Any) -> Bbox:
        ax = self.ax
        given = self._base(ax, renderer) if self._base else ax.get_position(original=True)
        is_placed = bool(self._base) or self._has_engine()
        if is_placed:
            ax.apply_aspect(given)
            self._dress(renderer, self._may_refit(given))
            if self._base or not self._has_grown:
                return given
        room = page_of(ax) if is_placed else room_of(ax)
        to_figure = ax.figure.transSubfigure.inverted()
        whole = given.transformed(ax.figure.transSubfigure)
        for _round in range(_ROUNDS):
            place = shrunk(whole, room, self._margins * ax.figure.dpi).transformed(to_figure)
            ax.apply_aspect(place)
            before, self._margins = self._margins, self._measure(renderer)
            if np.allclose(before, self._margins, atol=0.005):
                break
        for twin in ax.figure.axes:
            shares = ax.get_shared_x_axes().joined(ax, twin) or ax.get_shared_y_axes().joined(
                ax, twin
            )
            if shares and twin.get_axes_locator() is None and cell_of(twin).bounds == whole.bounds:
                twin.set_axes_locator(Beside(ax, None))
        return place

    def _has_engine(self) -> bool:
        """An engine is switched off once it has run, by `tight_layout` and within `savefig`."""
        engine = self.ax.figure.figure.get_layout_engine()
        if not isinstance(engine, PlaceHolderLayoutEngine):
            self._is_laid_out = engine is not None and self.ax.get_subplotspec() is not None
        return self._is_laid_out and self.ax.get_in_layout()

    def _may_refit(self, place: Bbox) -> bool:
        """An engine measures a panel in two places, and makes no room for what grows after that.

        `tight_layout` measures in only one, so the panel must then keep itself on the page.
        """
        figure = self.ax.figure.figure
        setting = (*figure.get_size_inches(), len(figure.axes), self._has_other_title())
        if setting != self._setting or not self._fitted.any():
            self._setting, self._places = setting, []
        if place.bounds not in self._places and len(self._places) <= _MEASURED:
            self._places.append(place.bounds)
        is_constrained = isinstance(figure.get_layout_engine(), ConstrainedLayoutEngine)
        if len(self._places) <= _MEASURED:
            self._has_grown = len(self._places) == _MEASURED and not is_constrained
        return len(self._places) <= _MEASURED

    def _titles(self) -> list[Text]:
        texts = (each for each in self.ax.get_children() if isinstance(each, Text))
        return [each for each in texts if each not in self.ax.texts and each.get_text()]

    def _has_other_title(self) -> bool:
        ours = [each.artist for each in (self._title, self._note) if each and each.is_ours]
        return any(each not in ours for each in self._titles())

    def _has_bar(self) -> bool:
        return self._bar is not None and self._bar.ax in self.ax.figure.axes

    def _dress(self, renderer: Any, may_refit: bool = True) -> Bbox | None:
        """Fit the words and hang the legend. With a legend, returns the bounds of all else."""
        room = np.array([*inches_of(self.ax.bbox, self.ax), 1 + self._has_other_title()])
        if is_new := may_refit and not np.allclose(room, self._fitted, rtol=_SLACK):
            self._fitted = room
            self._fit_words(*room[:2])
        key = self._key
        if key is None or key.legend is None or not key.is_ours:
            return None
        if self._anchor is not None and key.legend.get_bbox_to_anchor() is not self._anchor:
            return None
        body = self._body(renderer)
        if is_new:
            self._fit_legend(*inches_of(body, self.ax))
        if (side := self._side()) in ("below", "right"):
            box, gap = self.ax.bbox, GAP * self.ax.figure.dpi
            half = key.legend.get_window_extent(renderer).width / 2
            middle = min(max((box.x0 + box.x1) / 2, body.x0 + half), body.x1 - half)
            at = (middle, body.y0 - gap) if side == "below" else (body.x1 + 2 * gap, box.y1)
            key.legend.set_bbox_to_anchor(tuple(self.ax.transAxes.inverted().transform(at)))
            self._anchor = key.legend.get_bbox_to_anchor()
        return body

    def cell_inches(self) -> np.ndarray:
        """The size before any layout, which a legend's own place cannot change."""
        spec, figure = self.ax.get_subplotspec(), self.ax.figure
        box = spec.get_position(figure.figure) if spec else self.ax.get_position(original=True)
        return np.array(box.size) * inches_of(figure.bbox, self.ax)

    def _side(self) -> str:
        return self._place or ("right" if self.cell_inches()[0] >= _BESIDE_FROM else "below")

    def _fit_legend(self, wide: float, tall: float) -> None:
        assert self._key is not None
        side, cell = self._side(), self.cell_inches()
        wide = cell[0] if side == "right" else wide * (1 - _SLACK)
        arrangement = self._key.arranged(side, wide, cell[1] if side == "below" else tall)
        if side in ("below", "right"):
            corner = "upper center" if side == "below" else "upper left"
            self._key.show(arrangement, loc=corner, borderaxespad=0)
        else:
            self._key.show(arrangement, loc=side, frameon=True, borderpad=0.4)
        self._anchor = None

    def _fit_words(self, wide: float, tall: float) -> None:
        """What a title no longer says, or has no room for, goes to the colour bar."""
        title, note, moved = self._title, self._note, []
        is_replaced = self._has_other_title()
        if title and is_replaced:
            title.show("")
        elif title:
            title.fit(wide + 3 * _BAR * self._has_bar())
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
        sides = [_EDGE_3D * wide] * 3 if self.ax.name == "3d" else [wide + TITLE, tall + TITLE]
        for label, inches in zip(self._labels, sides, strict=False):
            label.fit(inches)

    def _body(self, renderer: Any) -> Bbox:
        ax = self.ax
        boxes: list[Bbox | None]
        if ax.name == "3d":
            boxes = [Bbox.from_extents(ax.bbox.extents + OUTWARD * _LABELS_3D * ax.figure.dpi)]
        else:
            boxes = [ax.bbox, *(axis.get_tightbbox(renderer) for axis in (ax.xaxis, ax.yaxis))]
        if self._bar is not None and self._has_bar():
            boxes.append(self._bar.ax.get_tightbbox(renderer))
        return Bbox.union([box for box in boxes if box is not None])

    def _measure(self, renderer: Any) -> np.ndarray:
        """How many inches the panel's parts reach to the left, below, to the right and above."""
        boxes = [self._dress(renderer) or self._body(renderer)]
        titles = [title.get_window_extent(renderer) for title in self._titles()]
        boxes += [Bbox([[self.ax.bbox.x0, box.y0], [self.ax.bbox.x1, box.y1]]) for box in titles]
        if self._key and self._key.legend and self._key.is_ours and self._key.legend.get_visible():
            boxes.append(self._key.legend.get_window_extent(renderer))
        return (
            np.subtract(Bbox.union(boxes).extents, self.ax.bbox.extents)
            * OUTWARD
            / self.ax.figure.dpi
        )
