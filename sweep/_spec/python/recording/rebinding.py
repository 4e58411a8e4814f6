"""Copy a function, and all of the user's that it reaches, so that the copies see stand-ins.

The originals and the libraries are left as they are.
"""

import builtins
import dis
import math
import sys
from abc import ABCMeta
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import jax
import numpy as np

from sweep._spec.python.bytecode import awaited, nested
from sweep._spec.python.failures import is_users
from sweep._spec.python.recording import hazards, libraries
from sweep._spec.python.recording.arrays import lifted
from sweep._spec.python.recording.branches import all_paths
from sweep._spec.python.recording.libraries import StandIn
from sweep._spec.python.recording.symbols import Symbol
from sweep._spec.python.recording.tape import Tape

_LIBRARIES = ("numpy", "math", "cmath", "jax", "jaxlib", "scipy")
_LIBRARY_TYPES = (np.float64, np.complex128, np.vectorize)
_LARGEST_COPY = 1_000_000
_SIDE_EFFECTS = {"STORE_SUBSCR", "STORE_SLICE", "STORE_ATTR", "STORE_GLOBAL", "STORE_DEREF"}
_MUTATORS = {"append", "extend", "insert", "pop", "update", "add", "fill"}
_NUMBERS = (Symbol, int, float, np.number, np.bool_)


class Rebinder:
    def __init__(self, tape: Tape) -> None:
        self._tape = tape
        self._copies: dict[int, tuple[Any, Any]] = {}
        """By the identity of the original, which is kept so that no other can take it."""
        self._globals: dict[int, dict[str, Any]] = {}
        self._builtins = vars(builtins) | {
            "max": libraries.largest,
            "min": libraries.smallest,
            "float": StandIn(float),
            "int": StandIn(int),
            "complex": StandIn(complex),
            "__import__": lambda *args: self.adapted(builtins.__import__(*args)),
        }

    def adapted(self, value: Any) -> Any:
        if id(value) not in self._copies:
            self._keep(value, self._copy(value))
        return self._copies[id(value)][1]

    def _keep(self, value: Any, copy: Any) -> Any:
        """Called before a copy is filled in, since it may refer to itself."""
        self._copies[id(value)] = value, copy
        return copy

    def _copy(self, value: Any) -> Any:
        if isinstance(value, np.ndarray | jax.Array):
            return lifted(value) if value.size <= _LARGEST_COPY else value
        if isinstance(value, ModuleType):
            is_read = _package(value.__name__) in _LIBRARIES or _is_users_module(value)
            return _Module(value, self) if is_read else value
        if isinstance(value, FunctionType) and is_users(value.__code__.co_filename):
            return self._function(value)
        if isinstance(value, MethodType) and _is_library_function(value):
            return StandIn(value)
        if isinstance(value, MethodType):
            return MethodType(self.adapted(value.__func__), self.adapted(value.__self__))
        if isinstance(value, partial):
            return partial(*self.adapted((value.func, *value.args)), **self.adapted(value.keywords))
        if isinstance(value, np.vectorize):
            return partial(libraries.elementwise, self.adapted(value.pyfunc))
        if type(value) in (list, dict) or isinstance(value, tuple):
            return self._container(value)
        if (inner := _decorated(value)) is not None:
            return self.adapted(inner)
        if isinstance(value, SimpleNamespace) or _methods(type(value)):
            return self._instance(value)
        if isinstance(value, type) and _methods(value):
            return self._class(value)
        return StandIn(value) if _is_library_function(value) else value

    def _container(self, value: Any) -> Any:
        if isinstance(value, tuple):
            items = [self.adapted(item) for item in value]
            return getattr(value, "_make", tuple)(items)
        copy = self._keep(value, value.copy())
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            copy[key] = self.adapted(value[key])
        return copy

    def _function(self, function: FunctionType) -> Callable[..., Any]:
        code, theirs = function.__code__, function.__globals__
        ours = self._globals.setdefault(id(theirs), theirs | {"__builtins__": self._builtins})
        self._tape.catchers.update(filter(awaited, (code, *nested(code))))
        cells = function.__closure__ or ()
        closure = tuple(self._copies.get(id(cell), (0, CellType()))[1] for cell in cells)
        copy = FunctionType(code, ours, function.__name__, None, closure)
        vars(copy).update(vars(function))
        result = self._keep(function, self._joining(copy) if _is_pure(code) else copy)
        for name, cell, new in zip(code.co_freevars, cells, closure, strict=True):
            self._keep(cell, new)
            with suppress(ValueError):  # an empty cell
                value = cell.cell_contents
                is_root = name == "__class__" and not any(map(_methods, value.__bases__))
                new.cell_contents = value if is_root else self.adapted(value)
        for name in _global_names(code) & theirs.keys():
            ours[name] = self.adapted(theirs[name])
        copy.__defaults__ = self.adapted(function.__defaults__)
        copy.__kwdefaults__ = self.adapted(function.__kwdefaults__)
        return result

    def _joining(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Join the paths through a function of numbers as it returns, or they would multiply."""

        def joined(*args: Any, **options: Any) -> Any:
            def run() -> list[Any]:
                try:
                    result = function(*args, **options)
                except Exception as error:
                    if hazards.is_awaited(self._tape, type(error)):
                        raise _UnjoinableError from None
                    raise
                if not isinstance(result, _NUMBERS):
                    raise _UnjoinableError
                return [result]

            if all(isinstance(x, _NUMBERS) for x in (*args, *options.values())):
                with suppress(_UnjoinableError):
                    return all_paths(self._tape, run)[0]
            return function(*args, **options)

        return joined

    def _class(self, kind: type) -> type:
        # The copies of its bases come first, so that super() finds those.
        bases = [self.adapted(base) for base in kind.__bases__ if _methods(base)]
        copy = self._keep(kind, type(kind.__name__, (*bases, kind), {}))
        for name, member in _methods(kind).items():
            if isinstance(member, property):
                setattr(copy, name, member.getter(self.adapted(member.fget)))
            elif isinstance(member, staticmethod | classmethod):
                setattr(copy, name, type(member)(self.adapted(member.__func__)))
            else:
                setattr(copy, name, self.adapted(member))
        return copy

    def _instance(self, value: Any) -> Any:
        if isinstance(value, SimpleNamespace):
            copy = SimpleNamespace()
        elif hasattr(value, "__dict__") and type(value).__new__ is object.__new__:
            copy = object.__new__(self.adapted(type(value)))
        else:
            return value
        vars(self._keep(value, copy)).update(self.adapted(vars(value)))
        return copy


class _UnjoinableError(Exception):
    """A path gives something else than a number, or an error that the caller awaits."""


class _Module:
    def __init__(self, module: ModuleType, rebinder: Rebinder) -> None:
        self.__module, self.__rebinder = module, rebinder

    def __getattr__(self, name: str) -> Any:
        return self.__rebinder.adapted(getattr(self.__module, name))


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _is_users_module(module: ModuleType) -> bool:
    file = getattr(module, "__file__", None)
    return is_users(file) if file else module.__name__ not in sys.stdlib_module_names


def _is_library_function(value: Any) -> bool:
    if isinstance(value, np.ufunc) or any(value is x for x in _LIBRARY_TYPES):
        return True
    if isinstance(value, type) or not callable(value):
        return False
    name = getattr(value, "__name__", "")
    return (
        getattr(math, name, None) is value
        or _package(getattr(value, "__module__", "")) in _LIBRARIES
    )


def _decorated(value: Any) -> FunctionType | None:
    """The user's function inside a library's wrapper, such as a cache or a `jit`."""
    if isinstance(value, type) or not callable(value):
        return None
    inner = getattr(value, "py_func", None)
    if inner is None and type(value).__name__ in ("_lru_cache_wrapper", "PjitFunction"):
        inner = value.__wrapped__
    return (
        inner if isinstance(inner, FunctionType) and is_users(inner.__code__.co_filename) else None
    )


def _methods(kind: type) -> dict[str, Any]:
    """Those that the user wrote, as against a library or `dataclass`."""
    found: dict[str, Any] = {}
    if type(kind) not in (type, ABCMeta):  # such as an enum, which cannot be subclassed
        return found
    for name, member in {
        k: v for base in kind.__mro__[::-1] for k, v in vars(base).items()
    }.items():
        inner = member.fget if isinstance(member, property) else member
        inner = inner.__func__ if isinstance(inner, staticmethod | classmethod) else inner
        is_special = name.startswith("__") and name not in ("__call__", "__init__", "__post_init__")
        if isinstance(inner, FunctionType) and not is_special:
            found |= {name: member} if is_users(inner.__code__.co_filename) else {}
    return found


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    return (step for one in (code, *nested(code)) for step in dis.get_instructions(one))


def _global_names(code: CodeType) -> set[str]:
    return {x.argval for x in _instructions(code) if x.opname in ("LOAD_GLOBAL", "LOAD_NAME")}


def _is_pure(code: CodeType) -> bool:
    return _MUTATORS.isdisjoint(code.co_names) and all(
        instruction.opname not in _SIDE_EFFECTS for instruction in _instructions(code)
    )
