"""Take what a user's function returns apart into single numbers, whichever library made it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep._errors import InputError
from sweep._spec.arrays import Shape, Shapes


class ResultError(InputError):
    """The function ran to its end, and returned the wrong thing."""


class NoResultError(ResultError):
    pass


@dataclass(frozen=True)
class Derivatives:
    subject: str
    states: Shapes

    def __call__(self, result: Any) -> list[Any]:
        for names in (self.states.declared, self.states.elements):
            if isinstance(result, Mapping) and result.keys() == set(names):
                result = [result[name] for name in names]
        if result is None or isinstance(result, Mapping | str):
            found = "nothing" if result is None else f"a {type(result).__name__}"
        elif isinstance(result, tuple | list):
            shapes = [_shape(part) for part in result]
            if self._fit_parts(shapes) or self._fits_whole(_shape(result)):
                return self._real(_elements(result))
            found = f"{len(result)} values" + (f" of shapes {shapes}" if any(shapes) else "")
        elif self._fits_whole(_shape(_at_least_1d(result))):
            return self._real(_elements(_at_least_1d(result)))
        else:
            found = f"an array of shape {_shape(result)}"
        wanted = [
            name + (f" {shape}" if shape else "") for name, shape in self.states.declared.items()
        ]
        raise (NoResultError if result is None else ResultError)(
            f"{self.subject} returns {found}, but it has {len(self.states.elements)} states. "
            f"Return one {'value' if self.states.has_arrays else 'number'} for each of "
            f"{', '.join(wanted)}, in that order."
        )

    def _fit_parts(self, shapes: list[Shape | None]) -> bool:
        declared = list(self.states.declared.values())
        if len(shapes) == len(self.states.elements) and set(shapes) <= {(), (1,)}:
            return True
        return len(shapes) == len(declared) and all(
            shape in (wanted, (math.prod(wanted),))
            for shape, wanted in zip(shapes, declared, strict=True)
        )

    def _fits_whole(self, shape: Shape | None) -> bool:
        size = len(self.states.elements)
        return shape in ((size,), (size, 1)) or self._fit_parts([shape])

    def _real(self, parts: list[Any]) -> list[Any]:
        if any(map(_is_complex, parts)):
            raise ResultError(
                f"{self.subject} returns complex numbers. "
                "Give the real and imaginary parts a state each."
            )
        if any(part is None for part in parts):
            raise NoResultError(f"{self.subject} returns None for a state. Give each a number.")
        return parts


@dataclass(frozen=True)
class Value:
    """One number, or the elements of an array, for all of which one number may stand."""

    subject: str
    shape: Shape = ()

    def __call__(self, result: Any) -> list[Any]:
        size = math.prod(self.shape)
        parts = [] if result is None or isinstance(result, Mapping | str) else _elements(result)
        fits = len(parts) == 1 or (parts and _shape(result) in (self.shape, (size,)))
        if not fits or any(map(_is_complex, parts)):
            raise (NoResultError if result is None else ResultError)(
                f"{self.subject} must give one real number"
                + (f", or an array of shape {self.shape}." if self.shape else ".")
            )
        return parts * (size // len(parts))


def _at_least_1d(value: Any) -> Any:
    """Each call is in the jaxpr, by which a stored cube knows a model that has a loop."""
    return jnp.atleast_1d(value) if isinstance(value, jax.Array) else value


def _shape(value: Any) -> Shape | None:
    """None for rows of different lengths."""
    if not isinstance(value, tuple | list):
        return tuple(getattr(value, "shape", ()))
    shapes = {_shape(part) for part in value} or {()}
    inner = shapes.pop()
    return None if shapes or inner is None else (len(value), *inner)


def _elements(value: Any) -> list[Any]:
    if isinstance(value, tuple | list):
        return [element for part in value for element in _elements(part)]
    if isinstance(value, np.ndarray):
        return np.asarray(value).ravel().tolist()
    return [element for part in value for element in _elements(part)] if _shape(value) else [value]


def _is_complex(value: Any) -> bool:
    return isinstance(value, complex) or getattr(getattr(value, "dtype", None), "kind", "") == "c"
