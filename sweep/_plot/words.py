"""Users' text in a picture: as mathematics where it parses, and broken into lines that fit."""

import re
from functools import lru_cache

from matplotlib import rcParams
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

_DOLLAR = re.compile(r"(?<!\\)\$")
_WORD = re.compile(r"(?:\\\$|\$(?:\\\$|[^$])*\$|\S)+")
"""A formula is one word, whatever spaces it holds."""
_BLANKS = re.compile(r"[\t\r\v\f]")
_NO_GLYPH = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
"""No font has these, and most cannot stand in an SVG file."""
SMALLEST_POINTS = 6
_LONGEST_FORMULA = 500
_HINTING = 1.04
"""Text on a screen may be this much wider than its outlines."""


def _printable(text: object) -> str:
    return _NO_GLYPH.sub("\N{REPLACEMENT CHARACTER}", _BLANKS.sub(" ", str(text)))


def plain(text: object) -> str:
    """A name, kept from being read as a formula."""
    return _printable(text).replace("$", r"\$")


def typeset(text: object) -> str:
    """A description or a label, with its `$...$` as mathematics if matplotlib can set that."""
    lines = _printable(text).split("\n")
    return "\n".join(line if _parses(line) else _DOLLAR.sub(r"\\$", line) for line in lines)


def ends_with_symbol(description: str) -> bool:
    """As "fear $k$" does, which then needs no name after it."""
    return description.endswith("$") and not _NO_GLYPH.search(description) and _parses(description)


def _is_formula(line: str) -> bool:
    dollars = len(_DOLLAR.findall(line))
    return dollars > 0 and dollars % 2 == 0


@lru_cache(256)
def _parses(line: str) -> bool:
    if not _is_formula(line) or len(line) > _LONGEST_FORMULA:
        return False
    try:
        MathTextParser("path").parse(line)
    except Exception:  # mostly ValueError, but odd formulas raise others from deep in the parser
        return False
    return True


def width(text: str, size: float) -> float:
    """In inches, at `size` points. It needs no renderer, so that a layout can be planned."""
    family = tuple(rcParams["font.family"])
    return max(_ems(line, family) for line in text.split("\n")) * size / 72 * _HINTING


@lru_cache(4096)
def _ems(line: str, family: tuple[str, ...]) -> float:
    font = FontProperties(family=list(family), size=10)
    return text_to_path.get_text_width_height_descent(line, font, _parses(line))[0] / 10


def wrapped(text: str, size: float, inches: float) -> str:
    lines: list[str] = []
    for given in text.split("\n"):
        if width(given, size) <= inches:
            lines.append(given)
            continue
        first = len(lines)
        for word in _WORD.findall(given):
            if len(lines) > first and width(f"{lines[-1]} {word}", size) <= inches:
                lines[-1] += f" {word}"
            else:
                lines.append(word)
    return "\n".join(lines)


class Wrapping:
    """Keeps a text of ours within a width that may change. One that the user has set is left."""

    def __init__(self, artist: Text) -> None:
        self.artist = artist
        self.whole = self._shown = artist.get_text()
        self._points = self._shrunk = self.size
        artist.set_usetex(False)

    @property
    def is_ours(self) -> bool:
        return self.artist.get_text() == self._shown

    @property
    def size(self) -> float:
        return float(self.artist.get_fontsize())

    def show(self, text: str) -> None:
        if self.is_ours:
            self.artist.set_text(text)
            self._shown = text

    def fit(self, inches: float) -> None:
        """In two lines at most, since more would take the room of the picture itself."""
        if not self.is_ours:
            return
        if self.size != self._shrunk:
            self._points = self.size
        size, most = self._points, max(self.whole.count("\n"), 1)
        while (text := wrapped(self.whole, size, inches)).count("\n") > most:
            if size >= SMALLEST_POINTS + 1:
                size -= 1
            else:
                inches = 1.1 * max(inches, 0.1)
        # As narrow as it can be in that many lines, so that no word is left alone on the last.
        for share in (0.6, 0.7, 0.8, 0.9) if text != self.whole else ():
            if (even := wrapped(self.whole, size, share * inches)).count("\n") == text.count("\n"):
                text = even
                break
        self.show(text)
        self.artist.set_fontsize(size)
        self._shrunk = size
