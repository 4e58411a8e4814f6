"""The options that every picture takes."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, is_color_like, to_hex
from matplotlib.legend import Legend

from sweep._errors import InputError, unknown
from sweep._plot import words
from sweep._spec.values import number

_INCHES = (1, 100)
_PLACES = ("below", "right", "none", *(place for place in Legend.codes if place != "right"))


class Options(TypedDict, total=False):
    figsize: tuple[float, float] | None
    cmap: str | Colormap | None
    vmin: float | None
    vmax: float | None
    colorbar: bool
    title: str | None
    labels: Mapping[str, str] | None
    colors: Mapping[str, Any] | None
    legend: str | bool | None


NAMES = tuple(Options.__annotations__)


@dataclass(frozen=True)
class Look:
    """Checked options, with their text ready for matplotlib."""

    figsize: tuple[float, float] | None = None
    cmap: Colormap | None = None
    vmin: float | None = None
    vmax: float | None = None
    colorbar: bool = True
    title: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    colors: Mapping[str, str] = field(default_factory=dict)
    legend: str | None = None
    """None leaves the place to the picture."""
    managed: bool = True
    """Whether pyplot knows of a new figure. The command line and the service need no screen."""

    def label(self, name: str, meaning: str | None = None) -> str:
        """The user's label for `name`, or else its description and the name itself."""
        if meaning and words.ends_with_symbol(meaning):
            return self.labels.get(name, meaning)
        usual = f"{words.typeset(meaning)} {words.plain(name)}" if meaning else words.plain(name)
        return self.labels.get(name, usual)

    def require_known(self, labels: Iterable[str], colors: Iterable[str]) -> None:
        for option, given, known in (
            ("labels", self.labels, list(labels)),
            ("colors", self.colors, list(colors)),
        ):
            for name in given:
                if name not in known:
                    raise unknown("name", name, dict.fromkeys(known), f"in {option}")

    def limit_heights(self, ax: Axes) -> None:
        """Where a value runs up the page, `vmin` and `vmax` are the ends of that axis."""
        if self.vmin is None and self.vmax is None:
            return
        if any(end is not None and end <= 0 for end in (self.vmin, self.vmax)):
            ax.set_yscale("linear")
        ax.set_ylim(*self.ends(*ax.get_ylim()))

    def ends(self, low: float, high: float) -> tuple[float, float]:
        """The ends of a scale, of which the user's take the place of ours."""
        first = low if self.vmin is None else self.vmin
        last = high if self.vmax is None else self.vmax
        if first < last:
            return first, last
        if self.vmin is None:
            return last - (abs(last) / 2 or 1), last
        return first, first + (abs(first) or 1)


USUAL = Look()


def look_of(options: Mapping[str, Any], ax: Axes | None = None, managed: bool = True) -> Look:
    for name in options:
        if name not in NAMES:
            raise unknown("option", name, NAMES)
    if ax is not None and not isinstance(ax, Axes):
        raise InputError("ax must be one matplotlib Axes, such as axes[0, 1] of pyplot.subplots.")
    given = {name: value for name, value in options.items() if value is not None}
    if ax is not None and "figsize" in given:
        raise InputError("figsize sizes a new figure, and ax has one already. Leave out either.")
    vmin, vmax = (number(given[end], end) if end in given else None for end in ("vmin", "vmax"))
    if vmin is not None and vmax is not None and vmin >= vmax:
        raise InputError(f"vmin is {vmin:g} and vmax is {vmax:g}. Make vmin the smaller.")
    if not isinstance(colorbar := given.get("colorbar", True), bool | np.bool_):
        raise InputError(f"colorbar must be True or False, not {colorbar!r}.")
    title = given.get("title")
    labels = _table(given, "labels", '{"k": "fear"}')
    colors = _table(given, "colors", '{"sink": "white"}')
    return Look(
        _size(given["figsize"]) if "figsize" in given else None,
        _colormap(given["cmap"]) if "cmap" in given else None,
        vmin,
        vmax,
        bool(colorbar),
        None if title is None else "" if title is False else words.typeset(title),
        {name: words.typeset(text) for name, text in labels.items()},
        {name: _colour(name, colour) for name, colour in colors.items()},
        _place(options.get("legend", True)),
        managed,
    )


def _size(given: Any) -> tuple[float, float]:
    try:
        wide, tall = map(float, () if isinstance(given, str) else given)
    except (TypeError, ValueError):
        wide = tall = math.nan
    if not all(_INCHES[0] <= side <= _INCHES[1] for side in (wide, tall)):
        raise InputError(
            f"figsize must be a width and a height, each of {_INCHES[0]} to {_INCHES[1]} inches, "
            f"such as (3.35, 3). It is {given!r}."
        )
    return wide, tall


def _colormap(given: Any) -> Colormap:
    if isinstance(given, Colormap):
        return given
    if not isinstance(given, str) or given not in colormaps:
        raise unknown("cmap", str(given), list(colormaps))
    return colormaps[given]


def _table(given: Mapping[str, Any], option: str, example: str) -> dict[str, Any]:
    if not isinstance(table := given.get(option, {}), Mapping):
        raise InputError(f"{option} must be a dictionary, such as {example}.")
    return {str(name): value for name, value in table.items()}


def _colour(name: str, given: Any) -> str:
    if not is_color_like(given):
        raise InputError(
            f'{given!r}, for {name} in colors, is not a colour. Write it like "white" or "#56b4e9".'
        )
    return to_hex(given, keep_alpha=True).removesuffix("ff")


def _place(given: Any) -> str | None:
    if given is None or isinstance(given, bool):
        return None if given else "none"
    if not isinstance(given, str) or given not in _PLACES:
        raise unknown("legend", str(given), _PLACES)
    return given
