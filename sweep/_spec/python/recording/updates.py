"""JAX's `x.at[i].set(value)` and its like, on an array of symbols."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from sweep._spec.python.failures import UnrecordableError

_UPDATES: dict[str, Callable[[Any, Any], Any]] = {
    "set": lambda old, new: new,
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "mul": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "min": np.minimum,
    "max": np.maximum,
    "apply": lambda old, function: function(old),
}
_PROMISES = {"indices_are_sorted", "unique_indices"}


class At:
    def __init__(self, array: np.ndarray, key: Any = ...) -> None:
        self._array, self._key = array, key

    def __getitem__(self, key: Any) -> "At":
        return At(self._array, key)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        def updated(values: Any = None, **options: Any) -> Any:
            if name not in (*_UPDATES, "get") or options.keys() - _PROMISES:
                raise UnrecordableError(
                    f"this use of .at[].{name} cannot stand beside an if or NumPy. Write the "
                    "function in jax.numpy alone, with jnp.where."
                )
            return self._array[self._key] if name == "get" else self._updated(name, values)

        return updated

    def _updated(self, name: str, values: Any) -> np.ndarray:
        """One element at a time, since an index that comes twice is updated twice."""
        result = self._array.copy()
        numbers = np.arange(result.size).reshape(result.shape).astype(object)
        places = np.asarray(numbers.view(type(result))[self._key], object)
        given = np.broadcast_to(np.asarray(values, object), places.shape)
        for place, value in zip(map(operator.index, places.flat), given.flat, strict=True):
            result.flat[place] = _UPDATES[name](result.flat[place], value)
        return result
