"""The flags of every command that draws."""

import inspect
import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sweep._cli import options
from sweep._errors import InputError

if TYPE_CHECKING:
    from sweep._plot.look import Look

PICTURES = (".png", ".pdf", ".svg")


def _flag(kind: Any, words: str, *names: str, metavar: str | None = None) -> Any:
    return Annotated[
        kind | None, typer.Option(*names, help=words, metavar=metavar, rich_help_panel="Figure")
    ]


_FLAGS = {
    "figsize": _flag(str, "In inches: `3.35,3`.", metavar="WIDTH,HEIGHT"),
    "cmap": _flag(str, "A matplotlib colour map.", metavar="NAME"),
    "vmin": _flag(float, "The low end of the colour scale, or of the values that run up."),
    "vmax": _flag(float, "The high end."),
    "colorbar": _flag(bool, "Draw the colour bar.", "--colorbar/--no-colorbar"),
    "title": _flag(str, "Replace the title. `$...$` is mathematics."),
    "labels": _flag(
        list[str],
        "Relabel an axis, a state or a regime.",
        "--label",
        "--labels",
        metavar="NAME=TEXT",
    ),
    "colors": _flag(
        list[str], "Recolour a regime or a state.", "--color", "--colors", metavar="NAME=COLOUR"
    ),
    "legend": _flag(str, "Where the legend goes.", metavar="below|right|none"),
}


class Flags(dict[str, Any]):
    """Those that were given."""

    def look(self) -> "Look":
        from sweep._plot.look import look_of

        given = dict(self)
        if "figsize" in given:
            sides = re.split(r"\s*[,x]\s*|\s+", given["figsize"].strip())
            if len(sides) != 2:
                raise InputError(f"Cannot read --figsize {given['figsize']}. Write it like 3.35,3.")
            given["figsize"] = tuple(options.to_number(side, "--figsize") for side in sides)
        given["labels"] = options.pairs(given.get("labels"), "--label", "k=fear")
        given["colors"] = options.pairs(given.get("colors"), "--color", "sink=white")
        return look_of(given, managed=False)

    def check(self, output: Path | None) -> None:
        """Refuse bad flags before the work, and any at all where no picture is written."""
        if not self:
            return
        if output is None or output.suffix.lower() not in PICTURES:
            raise InputError(
                f"--{next(iter(self))} is for a picture. Add -o FILE.png, .pdf or .svg."
            )
        self.look()


def drawing(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags. It gets them together, as its keyword `flags`."""

    @wraps(command)
    def flagged(**given: Any) -> None:
        values = {name: given.pop(name, None) for name in _FLAGS}
        flags = Flags({name: value for name, value in values.items() if value not in (None, [])})
        command(**given, flags=flags)

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "flags"]
    own += [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in _FLAGS.items()
    ]
    flagged.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    flagged.__annotations__ = {each.name: each.annotation for each in own}
    return flagged
