"""Forgive stray spaces and letter case in a name, where only one name can be meant."""

import re
from collections.abc import Collection, Mapping
from typing import Any
from unicodedata import normalize

from sweep._spec.text_file import plain


def element_form(name: str) -> str:
    """`A[0,1]` for `A[0, 1]` or `A[0][1]`."""
    match = re.fullmatch(r"([^\[]+)(\[[\d\s,\[\]]+\])", name)
    return match[1].strip() + "".join(match[2].split()).replace("][", ",") if match else name


def _forms(name: str) -> list[tuple[str, str]]:
    """From the strictest reading of a name to the loosest."""
    tidy = element_form(normalize("NFKC", plain(name)).strip())
    return [("exact", name), ("tidy", tidy), ("any case", tidy.casefold())]


class Speller:
    def __init__(self, known: Collection[str]) -> None:
        self._names: dict[tuple[str, str], set[str]] = {}
        for name in known:
            for form in _forms(name):
                self._names.setdefault(form, set()).add(name)

    def find(self, name: Any) -> str | None:
        """The one known name that `name` can stand for."""
        for form in _forms(name) if isinstance(name, str) else ():
            if len(names := self._names.get(form, ())) == 1:
                return next(iter(names))
        return None


def meant(name: Any, known: Collection[str]) -> Any:
    """The known name that `name` stands for, or else `name` itself."""
    return (isinstance(name, str) and name not in known and Speller(known).find(name)) or name


def respelt(table: Mapping[Any, Any], known: Collection[str]) -> dict[Any, Any]:
    """`table` with its keys as they are known. Two spellings of one key are never merged."""
    if all(key in known for key in table):
        return dict(table)
    speller, result = Speller(known), {}
    for key, value in table.items():
        name = speller.find(key) or key
        result[key if name in table or name in result else name] = value
    return result
