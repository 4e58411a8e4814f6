"""Read a file that a user wrote, however it was saved."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from sweep._errors import InputError

MAX_TEXT_BYTES = 10**6
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SNIFFED_BYTES = 4096
_FROM_CODE_PAGE = {0xDC00 + i: bytes([i]).decode("cp1252", "replace") for i in range(128, 256)}
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2018\u2019\u2032", "'")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\u200b\u200e\u200f\u2060\ufeff", "")
    | {chr(0xFEE0 + ord(narrow)): narrow for narrow in "0123456789.+"}
)
_DECIMAL_COMMAS = re.compile(r"^[^#\n]*\[ *-?\d+,\d+(?:[,;] +-?\d+(?:,\d+)?)+ *\]", re.MULTILINE)
_TOML_HINTS = {
    r"\d,\d": "Write decimals with a point, as in 0.25.",
    r'".*\\': "Write a path with / between its folders.",
    r"=\s*[^\W\d]": "Put text in quotes.",
}


def plain(text: str) -> str:
    """Without the minus signs, spaces and quotes that word processors put in."""
    return text if text.isascii() else text.translate(_PLAIN)


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            # The size on disk spares reading a huge file, and the bounded read covers pipes.
            data = None if path.stat().st_size > most else file.read(most + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"Cannot read {path}: {cause}. Check the path.") from None
    if data is None or len(data) > most:
        raise InputError(f"{path} is over {most / 1e6:,.0f} MB, the most for such a file.")
    return data


def decode(data: bytes, path: Path) -> tuple[str, bool]:
    """The text with plain line ends, and whether its code page had to be guessed."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head, guessed = data[:_SNIFFED_BYTES], False
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        # Byte by byte, so that one stray byte does not garble a file that is otherwise UTF-8.
        legacy = data.decode("utf-8", "surrogateescape").translate(_FROM_CODE_PAGE)
        text, guessed = "\0" if encoding else legacy, True
    if "\0" in text:
        raise InputError(f"Cannot read {path}: it is damaged or is not text. Save it as UTF-8.")
    # Ctrl-Z ends a file from DOS.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n"), guessed


def read_text(path: Path) -> str:
    return decode(read_bytes(path, MAX_TEXT_BYTES), path)[0]


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    if match := _DECIMAL_COMMAS.search(text):
        raise InputError(
            f"{path}, line {text.count(chr(10), 0, match.start()) + 1}: the commas in this list "
            "may be decimal commas. Write decimals with a point, and a space after each comma."
        )
    # Mended only if it fails as it stands, since a dash may be part of a file's name.
    mended = re.sub(r"(?<=[=\[, ])([-+]?)\.(?=\d)", r"\g<1>0.", plain(text))
    for attempt in (text, mended):
        try:
            return tomllib.loads(attempt)
        except RecursionError:
            raise InputError(f"{path} nests its brackets too deeply to be a job.") from None
        except ValueError as error:
            problem = str(error)
    place = re.search(r"at line (\d+)", problem)
    line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
    hint = next((hint for sign, hint in _TOML_HINTS.items() if re.search(sign, line)), "")
    shown = f" The line is {line!r}." if line else ""
    raise InputError(f"{path} is not valid TOML: {problem}.{shown} {hint}".rstrip())
