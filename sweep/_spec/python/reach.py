"""All of the user's code and data that a function can get at by name."""

import operator
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from sweep._spec.python import bytecode
from sweep._spec.python.failures import is_users

_LONGEST = 100
"""A longer list or array is data, and holds no function, generator or count."""
_MOST_PLACES = 10_000
_INNER = ("__call__", "__wrapped__", "__init__", "py_func", "pyfunc")


class Place(NamedTuple):
    """Where a value is kept between calls: an item or an attribute."""

    owner: Any
    key: Any
    is_attribute: bool = False

    def get(self) -> Any:
        with suppress(LookupError, AttributeError, ValueError):  # the last for an empty cell
            return getattr(self.owner, self.key) if self.is_attribute else self.owner[self.key]
        return None

    def put(self, value: Any) -> None:
        with suppress(TypeError, AttributeError):  # a tuple, or a frozen object
            (setattr if self.is_attribute else operator.setitem)(self.owner, self.key, value)


class Reach:
    def __init__(self, function: Any) -> None:
        self.codes: set[CodeType] = set()
        self.places: list[Place] = []
        self._names = {*_INNER}
        # An attribute counts only if some code names it, and it may lead to more code.
        known = 0
        while known < (known := len(self._names)):
            self.places, seen, values = [], set(), [function]
            for value in values:
                if id(value) not in seen and len(self.places) < _MOST_PLACES:
                    seen.add(id(value))
                    self.places += (places := list(self._places_in(value)))
                    values += [place.get() for place in places]

    def _places_in(self, value: Any) -> Iterator[Place]:
        if isinstance(value, FunctionType):
            yield from (Place(cell, "cell_contents", True) for cell in value.__closure__ or ())
            yield from (Place(value, key, True) for key in ("__defaults__", "__kwdefaults__"))
            if is_users(value.__code__.co_filename):
                codes = [value.__code__, *bytecode.nested(value.__code__)]
                names = {name for code in codes for name in code.co_names}
                self.codes.update(codes)
                self._names |= names
                yield from (Place(value.__globals__, k) for k in names & value.__globals__.keys())
        elif isinstance(value, partial):
            yield from (Place(value, key, True) for key in ("func", "args", "keywords"))
        elif isinstance(value, dict) and len(value) <= _LONGEST:
            yield from (Place(value, key) for key in value)
        elif isinstance(value, list | tuple) and len(value) <= _LONGEST:
            yield from (Place(value, i) for i in range(len(value)))
        elif type(value) is np.ndarray and value.size <= _LONGEST:
            yield from (Place(value, index) for index in np.ndindex(*value.shape))
        elif isinstance(value, MethodType):
            yield from (Place(value, key, True) for key in ("__func__", "__self__"))
        elif callable(value) and not isinstance(value, type) and hasattr(value, "__self__"):
            yield Place(value, "__self__", True)
        if _has_users_attributes(value):
            owners = value.__mro__ if isinstance(value, type) else [value]
            for owner in owners:
                names = self._names.intersection(getattr(owner, "__dict__", ()))
                yield from (Place(owner, name, True) for name in sorted(names))
            yield Place(value, "__class__", True)


def _has_users_attributes(value: Any) -> bool:
    if isinstance(value, ModuleType):
        return is_users(vars(value).get("__file__") or "<frozen>")
    return hasattr(value, "__dict__")
