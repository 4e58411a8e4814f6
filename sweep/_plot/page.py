"""The figure that a picture is drawn on, ours or the user's, and how it is saved."""

import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib import get_backend, rc_context, rcParams, rcParamsDefault
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from sweep._plot import words
from sweep._plot.legends import Key
from sweep._plot.look import Look
from sweep._plot.panel import panel_of, scales_of

NO_TEX: dict[Any, Any] = {"text.usetex": False}
_TRUE_TYPE: dict[Any, Any] = {"pdf.fonttype": 42, "ps.fonttype": 42}
_VECTOR_FORMATS, _PRINT_DPI = ("pdf", "svg", "svgz", "eps", "ps"), 600
_PANEL_INCHES = (4.4, 3.7)
_EDGE = 0.1
_TYPE_SIZES = ((1.9, 6), (2.4, 7), (3.6, 8))
"""A panel narrower than these inches gets type of at most these points."""
_TINY_INCHES = 1.5
"""The user's axes keep their type, unless it is matplotlib's own and they are this narrow."""


class _Figure(Figure):
    """Fits its title and its legend to the size that it has when it is drawn."""

    key: tuple[Key, str] | None = None
    heading: words.Wrapping | None = None

    def fit(self) -> None:
        wide, tall = self.get_size_inches() - 2 * _EDGE
        if self.heading:
            self.heading.fit(wide)
        if self.key:
            key, side = self.key
            where = "outside lower center" if side == "below" else "outside right center"
            key.show(key.arranged(side, wide, tall), loc=where)

    def draw(self, renderer: Any) -> None:
        with rc_context(NO_TEX):
            self.fit()
            super().draw(renderer)

    def savefig(self, fname: Any, **options: Any) -> None:
        _save(super().savefig, fname, **options)

    def _repr_html_(self) -> str | None:
        """As a cell's value it is shown now, so pyplot must not show it again at the cell's end."""
        if self.canvas.manager is not None and "inline" in get_backend():
            sys.modules["matplotlib.pyplot"].close(self)
        return super()._repr_html_()


class Page:
    """The panels of one picture: the user's `ax`, or `count` of them on a new figure."""

    def __init__(
        self,
        ax: Axes | None,
        look: Look,
        inches: tuple[float, float],
        count: int = 1,
        columns: int = 1,
        projection: str | None = None,
    ) -> None:
        self.look = look
        self._points: int | None = None
        self._own: _Figure | None = None
        if ax is not None:
            self.figure, self.axes = ax.figure.figure, [ax]
            is_untouched = ax.xaxis.label.get_fontsize() == rcParamsDefault["font.size"]
            if is_untouched and panel_of(ax).cell_inches()[0] < _TINY_INCHES:
                self._set_type(words.SMALLEST_POINTS)
            return
        rows = math.ceil(count / columns)
        self.figure = self._own = _new_figure(look.figsize or inches, look.managed)
        self.axes = [
            self._own.add_subplot(rows, columns, i + 1, projection=projection) for i in range(count)
        ]
        wide, tall = self._own.get_size_inches() / (columns, rows)
        for narrow, points in _TYPE_SIZES:
            if min(wide, 3 * tall) < narrow and points < rcParams["font.size"]:
                self._set_type(points)
                break

    @classmethod
    def grid(cls, ax: Axes | None, look: Look, count: int) -> "Page":
        """Panels that are about square."""
        columns = 2 if count == 4 else min(count, 3)
        if look.figsize:
            wide, tall = look.figsize
            columns = max(
                range(1, count + 1), key=lambda n: min(wide / n / 1.2, tall / math.ceil(count / n))
            )
        inches = (_PANEL_INCHES[0] * columns, _PANEL_INCHES[1] * math.ceil(count / columns) + 0.5)
        return cls(ax, look, inches if count > 1 else (5.6, 4.8), count, columns)

    def _set_type(self, points: int) -> None:
        self._points = points
        for ax in self.axes:
            ax.tick_params(
                which="both", labelsize=points, pad=-1 if ax.name == "3d" else points / 3
            )
            for axis in scales_of(ax):
                axis.labelpad = points / 3
                axis.label.set_fontsize(points)
                axis.get_offset_text().set_fontsize(points)

    @property
    def title_size(self) -> int | None:
        return self._points and self._points + 1

    def name(self, ax: Axes, quantity: str = "", note: str = "") -> None:
        """Call it once the axes have their labels. A title given for several panels heads them."""
        look = self.look if len(self.axes) == 1 else replace(self.look, title=None)
        panel_of(ax).name(look, quantity, note, self.title_size)

    def finish(self, heading: str = "", keys: Sequence[Artist] = ()) -> Figure:
        """Add what all panels share. On the user's figure, only the legend of their panel."""
        own, look, side = self._own, self.look, self.look.legend or "below"
        if look.title is not None:
            heading = look.title if len(self.axes) > 1 else ""
        if own is not None and heading:
            own.heading = words.Wrapping(own.suptitle(heading, fontsize=self.title_size))
        if own is None or side not in ("below", "right"):
            panel_of(self.axes[0]).add_keys(keys, side)
        elif keys:
            own.key = (key := Key(own, keys, self._points or math.inf)), side
            if look.figsize is None and side == "below":
                more = key.arranged(side, own.get_figwidth() - 2 * _EDGE, math.inf).inches
                own.set_figheight(own.get_figheight() + more - 0.2)
        if own is not None:
            own.fit()
        if rcParams["text.usetex"]:
            bars = [each for each in self.figure.axes if each.get_label() == "<colorbar>"]
            for part in [own] if own else [*self.axes, *bars]:
                for text in part.findobj(Text):
                    text.set_usetex(False)
        if not isinstance(figure := self.figure, _Figure):
            # The user saves their own figure, and matplotlib has no font type but the global one.
            figure.savefig = partial(_save, partial(type(figure).savefig, figure))  # type: ignore[method-assign]
        return self.figure


def _new_figure(inches: tuple[float, float], managed: bool) -> _Figure:
    if not managed:
        return _Figure(inches, layout="constrained")
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=inches, layout="constrained", FigureClass=_Figure)
    assert isinstance(figure, _Figure)
    return figure


def _save(savefig: Callable[..., None], fname: Any, **options: Any) -> None:
    """`Figure.savefig`, with TrueType fonts, and with clouds of dots fine enough for print."""
    name = getattr(fname, "name", fname)
    ending = Path(name).suffix[1:] if isinstance(name, str) else ""
    kind = options.get("format") or ending or rcParams["savefig.format"]
    if kind.lower() in _VECTOR_FORMATS and rcParams["savefig.dpi"] == "figure":
        options.setdefault("dpi", _PRINT_DPI)
    # PdfPages writes its fonts when it is closed, and they must be of the type that its pages use.
    with rc_context({} if hasattr(fname, "get_pagecount") else _TRUE_TYPE):
        savefig(fname, **options)
