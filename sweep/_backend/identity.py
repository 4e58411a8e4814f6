"""What a kernel is built from, which is the key that its compiled code is kept under.

That is its functions with everything bound into them, and the source of every module of ours that
those can reach. So no key is written by hand, and an edit discards only the kernels that it can
change.
"""

import dataclasses
import hashlib
import re
from collections.abc import Hashable, Iterator
from functools import cache, lru_cache, partial
from pathlib import Path
from types import FunctionType, MethodType
from typing import Any, NamedTuple

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(r"^ *from (sweep[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


class Definition(NamedTuple):
    """A class or a function."""

    module: str
    name: str


def identity(part: Any) -> Hashable:
    """A record counts with the fields by which it is compared. Any other object is refused."""
    if part is None or isinstance(part, str | int | float):
        return part
    if isinstance(part, tuple):
        return tuple(map(identity, part))
    if isinstance(part, type):
        return Definition(part.__module__, part.__qualname__)
    if hasattr(part, "__dataclass_fields__"):
        return _of_record(part)
    if isinstance(part, partial):
        return identity((part.func, part.args, tuple(part.keywords.items())))
    if isinstance(part, MethodType):
        return identity((part.__func__, part.__self__))
    if isinstance(part, FunctionType):
        bound = (part.__defaults__, *(cell.cell_contents for cell in part.__closure__ or ()))
        name = f"{part.__qualname__}:{part.__code__.co_firstlineno}"
        return Definition(part.__module__, name), identity(bound)
    raise TypeError(f"A kernel cannot be built from a {type(part).__name__}. Make it a dataclass.")


@lru_cache(maxsize=256)
def _of_record(record: Any) -> Hashable:
    fields = (getattr(record, field.name) for field in dataclasses.fields(record) if field.compare)
    return identity((type(record), *fields))


def source_behind(identity: Hashable) -> str:
    """A hash of the back ends, and of all that an identity's definitions can import."""
    found: set[str] = set()
    todo = ["sweep._backend.kernel", *_modules_in(identity)]
    while todo:
        if (module := todo.pop()) not in found:
            found.add(module)
            todo += _read(module)[1]
    return hashlib.sha256(b"".join(_read(module)[0] for module in sorted(found))).hexdigest()


def _modules_in(identity: Hashable) -> Iterator[str]:
    if isinstance(identity, Definition):
        yield identity.module
    elif isinstance(identity, tuple):
        for part in identity:
            yield from _modules_in(part)


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """A hash of one of our modules, and the names that it imports, some of which are modules."""
    path = _PACKAGE.parent.joinpath(*module.split("."))
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        if module.startswith("sweep.") and file.is_file():
            text = file.read_text("utf-8")
            imports = _IMPORT.findall(text)
            names = [f"{a}.{b}" for a, listed in imports for b in re.findall(r"\w+", listed)]
            return hashlib.sha256(text.encode()).digest(), [a for a, _ in imports] + names
    return b"", []
