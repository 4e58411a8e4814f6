"""Check a file's XML before libSBML sees it.

libSBML expands entities, recurses once for each level of nesting, takes a time that grows with the
square of a list's length, and reads `0,5` in a formula as 0. So a pass with expat first refuses
whatever would exhaust memory or time, crash it, or be misread.
"""

import re
from dataclasses import dataclass, field
from functools import partial
from xml.parsers import expat

from sweep._errors import InputError
from sweep._spec.text.expressions import MAX_OPERATIONS, NUMBER

MAX_DEPTH = 1000
MAX_ELEMENTS = 200_000
MAX_PIECES = MAX_OPERATIONS // 4
"""Of any one element of a formula. A piece is at least a value and a comparison of two others."""
MAX_NAMESPACES = 200
_MOST_PROSE = 20 * MAX_ELEMENTS
"""libSBML copies each element of a note once for each level above it."""
_DECLARATION = re.compile(r"\A(\s*)<\?xml\s[^>]*\?>")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+ (.*)")
DRAWING_PACKAGES = ("layout", "render", "groups")
_QUANTITIES = ("species", "parameter", "localParameter", "compartment")
_PROSE = ("notes", "annotation", "annotation-xml", "message")
_DECIMAL, _INTEGER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)", r"[-+]?[0-9]+"
_NUMBERS = {
    "real": rf"[-+]?(?:{NUMBER}|INF|NaN)",
    "integer": _INTEGER,
    "e-notation": rf"{_DECIMAL}\s*\|\s*{_INTEGER}",
    "rational": rf"{_INTEGER}\s*\|\s*{_INTEGER}",
}


def checked(text: str, label: str) -> str:
    """`text` as libSBML takes it, with its lines where they were."""
    # The text is decoded already, so the encoding that it declares no longer holds.
    body = _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), text.lstrip("\ufeff"))
    text = '<?xml version="1.0" encoding="UTF-8"?>' + body
    try:
        _Scan(label).parse(text)
    except expat.ExpatError as error:
        raise InputError(
            f"{label}, line {error.lineno}: this is not well-formed XML "
            f"({expat.ErrorString(error.code)}). Export the model as SBML again."
        ) from None
    except UnicodeEncodeError:
        raise InputError(f"{label} is damaged or is not text. Save it as UTF-8.") from None
    return text


@dataclass
class _Element:
    name: str
    attributes: dict[str, str]
    is_prose: bool
    is_math: bool = False
    descent: int = 0
    """The levels below it as libSBML holds them, where a sum of n terms is n levels deep."""
    children: int = 0
    text: list[str] = field(default_factory=list)


class _Scan:
    def __init__(self, label: str) -> None:
        self._label = label
        self._open: list[_Element] = []
        self._count = self._quantities = self._prose = self._namespaces = 0
        self._parser = expat.ParserCreate(namespace_separator=" ")

    def parse(self, text: str) -> None:
        self._parser.StartDoctypeDeclHandler = self._doctype
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._characters
        self._parser.StartNamespaceDeclHandler = partial(self._count_namespaces, 1)
        self._parser.EndNamespaceDeclHandler = partial(self._count_namespaces, -1)
        self._parser.Parse(text, True)

    def _error(self, problem: str) -> InputError:
        return InputError(f"{self._label}, line {self._parser.CurrentLineNumber}: {problem}")

    def _doctype(self, *_: object) -> None:
        raise self._error("SBML has no DOCTYPE and declares no entities. Remove that part.")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(" ")[2]
        parent = self._open[-1] if self._open else _Element("", {}, False)
        if not self._open and name != "sbml":
            raise self._error(f"this is not SBML: it begins with <{name[:40]}>, and not <sbml>.")
        self._count += 1
        parent.children += 1
        parent.text.append("|")
        element = _Element(name, attributes, parent.is_prose or name in _PROSE)
        element.is_math = parent.is_math or name == "math"
        self._open.append(element)
        self._prose += len(self._open) * element.is_prose
        self._quantities += name in _QUANTITIES and not element.is_prose
        self._check_size(parent)
        if not element.is_prose:
            self._refuse_packages({tag: "", **attributes})

    def _check_size(self, parent: _Element) -> None:
        most = MAX_PIECES if parent.is_math else MAX_OPERATIONS
        if parent.children > most and not parent.is_prose:
            raise self._error(
                f"this <{parent.name[:40]}> is too long: it has over {most:,} parts, the most. "
                "Make the model smaller."
            )
        if self._count > MAX_ELEMENTS:
            raise self._error(f"the file has over {MAX_ELEMENTS:,} elements, the most for a model.")
        if self._quantities > MAX_OPERATIONS:
            raise self._error(f"a model can have {MAX_OPERATIONS:,} quantities. Make it smaller.")
        if self._prose > _MOST_PROSE:
            raise self._error("the notes and annotations are too deeply nested. Remove them.")

    def _count_namespaces(self, change: int, *_: object) -> None:
        self._namespaces += change
        if self._namespaces > MAX_NAMESPACES:
            raise self._error(f"over {MAX_NAMESPACES:,} namespaces are declared. Remove some.")

    def _refuse_packages(self, names: dict[str, str]) -> None:
        for name, value in names.items():
            match = _PACKAGE.fullmatch(name)
            if not match or match[1] in DRAWING_PACKAGES:
                continue
            if match[2] != "required" or value.strip() not in ("false", "0"):
                remedy = "Flatten the model" if match[1] == "comp" else "Export it as core SBML"
                raise self._error(f"the SBML package {match[1]!r} is not supported. {remedy}.")

    def _characters(self, text: str) -> None:
        if self._open[-1].name == "cn":
            self._open[-1].text.append(text)

    def _end(self, _: str) -> None:
        element = self._open.pop()
        descent = element.descent + (element.children if element.name == "apply" else 1)
        if descent > MAX_DEPTH:
            raise self._error("this is too long or too deeply nested. Name its parts in rules.")
        if self._open:
            self._open[-1].descent = max(self._open[-1].descent, descent)
        if element.name == "cn" and not element.is_prose:
            self._check_number(element)

    def _check_number(self, element: _Element) -> None:
        kind, text = element.attributes.get("type", "real"), "".join(element.text).strip()
        if element.attributes.get("base", "10") != "10":
            raise self._error("this number is not in base 10. Write it in decimal.")
        if not re.fullmatch(_NUMBERS.get(kind, _NUMBERS["real"]), text):
            raise self._error(
                f"{text[:40]!r} is not a number of the type {kind[:20]}. "
                "Write it with digits and a decimal point, as in 0.25."
            )
