"""All that a value holds and can get at, as a key that changes whenever any of it does.

Reading a model takes ten times as long as solving it, so a reading is kept under such a key. A
function counts with its code, its defaults, its closure and the globals that it loads, and a module
with the attributes that any of that code names. Only what is known in full has a key. Whatever
might read a file, a clock or a generator has none, and is read afresh each time.
"""

import builtins
import dis
import sys
from collections.abc import Callable, Hashable
from copy import deepcopy
from functools import lru_cache, partial, wraps
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from sweep._spec.python import bytecode

Found = TypeVar("Found")
KEPT = 16
"""How many results each memory holds."""
_MOST_VALUES, _MOST_BYTES = 20_000, 2**23
_MATHEMATICS = (
    *("math", "cmath", "operator", "numpy", "numpy.linalg", "scipy.special"),
    *("jax.numpy", "jax.numpy.linalg", "jax.lax", "jax.nn", "jax.scipy.special"),
)
_LIBRARIES = {"_operator", "builtins", "jaxlib", *(name.split(".")[0] for name in _MATHEMATICS)}
_LOOK_OUTSIDE = {
    *("load", "loadtxt", "genfromtxt", "fromfile", "fromregex", "memmap", "datetime64", "bmat"),
    *("attrgetter", "methodcaller", "get_printoptions", "geterr"),
}
"""The functions of those modules that can see more than their arguments."""
_BUILTINS = {
    *("abs", "all", "any", "bool", "complex", "dict", "divmod", "enumerate", "filter", "float"),
    *("int", "isinstance", "len", "list", "map", "max", "min", "object", "pow", "range"),
    *("reversed", "round", "slice", "sorted", "str", "sum", "tuple", "zip"),
}
_BACK_DOORS = {"__globals__", "__dict__", "__builtins__", "__getattribute__", "__subclasses__"}
_NOT_CALLED = ("__repr__", "__replace__", "__annotate_func__")
_MISSING = "missing"
_PARTS: dict[type, tuple[str, ...]] = {
    partial: ("func", "args", "keywords", "__dict__"),
    MethodType: ("__func__", "__self__"),
    property: ("fget",),
    staticmethod: ("__func__",),
    classmethod: ("__func__",),
    slice: ("start", "stop", "step"),
}


class _UnknownError(Exception):
    pass


def snapshot(value: Any) -> Hashable | None:
    """None if `value` could change, or give other results, without this showing it."""
    try:
        return _Walk().whole(value)
    except (_UnknownError, RecursionError):
        return None


def remembered(function: Callable[..., Found]) -> Callable[..., Found]:
    """For a function of plain data, whose result nobody changes."""

    @lru_cache(KEPT)
    def slot(_: Hashable) -> list[Found]:
        return []

    @wraps(function)
    def recalled(*args: Any) -> Found:
        if (key := snapshot(args)) is None:
            return function(*args)
        if not (kept := slot(key)):
            kept.append(function(*deepcopy(args)))  # or a later edit could reach into the result
        return kept[0]

    return recalled


class _Names(NamedTuple):
    loaded: tuple[str, ...]
    """Globals and builtins."""
    attributes: frozenset[str]
    is_closed: bool
    """Whether it gets at nothing but through these."""


@lru_cache(maxsize=256)
def _names_in(code: CodeType) -> _Names:
    steps = [step for one in (code, *bytecode.nested(code)) for step in dis.get_instructions(one)]
    named = [(step.opname, step.argval) for step in steps if step.opcode in dis.hasname]
    loaded = {name for op, name in named if op in ("LOAD_GLOBAL", "LOAD_NAME")}
    attributes = frozenset(name for op, name in named if op.endswith(("_ATTR", "_METHOD")))
    imports = any(op == "IMPORT_NAME" for op, _ in named)
    return _Names(tuple(sorted(loaded)), attributes, not (imports or attributes & _BACK_DOORS))


class _Walk:
    def __init__(self) -> None:
        self._seen: dict[int, tuple[int, Any]] = {}
        """Each value's number, with the value itself, so that no other takes its address."""
        self._attributes: set[str] = set()
        self._modules: list[ModuleType] = []
        self._count = 0

    def whole(self, value: Any) -> Hashable:
        keys, done = [self._key(value)], set()
        # A module may be handed to any function, and its attributes may lead to more code.
        while todo := [
            (module, name)
            for module in self._modules
            for name in sorted(self._attributes)
            if (module, name) not in done
        ]:
            done.update(todo)
            keys += [self._attribute(module, name) for module, name in todo]
        return tuple(keys)

    def _attribute(self, module: ModuleType, name: str) -> Hashable:
        own = vars(module)
        if name in own:
            return self._key(own[name])
        if "__getattr__" in own and not _is_library(module.__name__):
            raise _UnknownError
        return _MISSING

    def _all(self, values: Any) -> Hashable:
        return tuple(map(self._key, values))

    def _key(self, value: Any) -> Hashable:
        kind: Any = type(value)
        self._count += 1
        if self._count > _MOST_VALUES:
            raise _UnknownError
        if value is None or kind is str:
            return value
        if kind in (float, int, bool, complex, bytes, range):
            return kind, repr(value)  # since 0.0 == -0.0, and NaN differs from itself
        if kind is tuple:
            return kind, self._all(value)
        if id(value) in self._seen:
            return self._seen[id(value)][0]
        self._seen[id(value)] = len(self._seen), value
        return kind, self._contents(value)

    def _contents(self, value: Any) -> Hashable:
        kind = type(value)
        if kind in (list, set, frozenset):
            return self._all(value)
        if kind is dict:
            return self._all(value), self._all(value.values())
        if kind is ModuleType:
            self._modules.append(value)
            return value
        if kind is np.ndarray or isinstance(value, np.number | np.bool_) or _is_jax_array(value):
            if value.dtype.kind not in "biufc" or value.nbytes > _MOST_BYTES:
                raise _UnknownError
            return value.dtype.str, value.shape, np.asarray(value).tobytes()
        if callable(value) and _is_pure(value):
            return value
        if kind is FunctionType:
            return self._function(value)
        if kind in _PARTS:
            return self._all(getattr(value, name) for name in _PARTS[kind])
        if kind is type:
            return self._class(value)
        if kind is SimpleNamespace:
            return self._key(vars(value))
        if hasattr(value, "__dict__"):
            return self._key(kind), self._key(vars(value))
        raise _UnknownError

    def _function(self, function: FunctionType) -> Hashable:
        code, theirs = function.__code__, function.__globals__
        names = _names_in(code)
        if not names.is_closed or _is_library(theirs.get("__name__")):
            raise _UnknownError
        self._attributes |= names.attributes
        try:
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
        except ValueError:  # an empty one
            raise _UnknownError from None
        loaded = [theirs.get(name, vars(builtins).get(name, _MISSING)) for name in names.loaded]
        own = function.__defaults__, function.__kwdefaults__, vars(function)
        return code, self._all((*own, *cells, *loaded))

    def _class(self, kind: type) -> Hashable:
        """Only a plain class in Python keeps all the state of its objects in their `__dict__`."""
        for base in kind.__mro__[:-1]:
            if "__slots__" in vars(base) or _is_library(vars(base).get("__module__", "builtins")):
                raise _UnknownError
        members = {
            name: member
            for name, member in vars(kind).items()
            if not name.endswith("__") or (callable(member) and name not in _NOT_CALLED)
        }
        return kind, self._key(members), self._all(kind.__bases__)


def _is_jax_array(value: Any) -> bool:
    return isinstance(value, jax.Array) and not isinstance(value, jax.core.Tracer)


def _is_library(module: Any) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _is_pure(function: Any) -> bool:
    """Whether it is a library's own, and gives the same for the same arguments."""
    name = getattr(function, "__name__", None)
    if not isinstance(name, str) or name in _LOOK_OUTSIDE:
        return False
    if isinstance(function, FunctionType) and not _is_library(function.__globals__.get("__name__")):
        return False  # put there in place of the library's
    if vars(builtins).get(name) is function:
        return name in _BUILTINS or name.endswith("Error")
    modules = filter(None, map(sys.modules.get, _MATHEMATICS))
    return any(vars(module).get(name) is function for module in modules)
