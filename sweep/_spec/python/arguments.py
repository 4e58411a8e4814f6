"""The `u` and `p` that a model's function receives."""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sweep._errors import unknown


class _States(tuple[Array, ...]):
    """A tuple of scalars, which is the fastest form, that turns into an array when used as one."""

    _names: tuple[str, ...] = ()
    __array_priority__ = 1000

    def __jax_array__(self) -> Array:
        return jnp.stack(tuple(self))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key not in self._names:
                raise unknown("state", key, self._names)
            key = self._names.index(key)
        return super().__getitem__(key) if isinstance(key, int) else self.__jax_array__()[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("aval", "dimension_as_value"):
            raise AttributeError(name)
        if name in ("shape", "ndim", "size", "dtype", "at", "sum", "mean", "dot", "reshape", "T"):
            return getattr(self.__jax_array__(), name)
        raise AttributeError(str(unknown("state", name, self._names)))

    def __neg__(self) -> Array:
        return -self.__jax_array__()


def _as_array(operation: Callable[[Any, Any], Any], reflected: bool) -> Callable[..., Any]:
    def method(self: _States, other: Any) -> Any:
        array, other = self.__jax_array__(), other if isinstance(other, int) else jnp.asarray(other)
        return operation(other, array) if reflected else operation(array, other)

    return method


# A tuple's own + and * would silently join and repeat.
for _name in ("add", "sub", "mul", "truediv", "pow", "matmul"):
    setattr(_States, f"__{_name}__", _as_array(getattr(operator, _name), False))
    setattr(_States, f"__r{_name}__", _as_array(getattr(operator, _name), True))
for _name in ("lt", "le", "gt", "ge"):
    setattr(_States, f"__{_name}__", _as_array(getattr(operator, _name), False))


@cache
def _states_type(names: tuple[str, ...]) -> type[_States]:
    fields = {name: property(operator.itemgetter(i)) for i, name in enumerate(names)}
    kind = type("States", (_States,), {**fields, "_names": names})
    # As a pytree it passes into jnp.sum and its like, which then see the array.
    jax.tree_util.register_pytree_node(kind, lambda u: (tuple(u), None), lambda _, u: kind(u))
    return kind


def states(names: Sequence[str], values: Sequence[Array]) -> _States:
    return _states_type(tuple(names))(values)


class Parameters:
    """`p.r`, or `p["lambda"]` for a name that Python reserves."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.__dict__.update(values)

    def __getitem__(self, name: str) -> Any:
        if name not in self.__dict__:
            raise unknown("parameter", name, self.__dict__)
        return self.__dict__[name]

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(str(unknown("parameter", name, self.__dict__)))

    def __iter__(self) -> Iterator[Any]:
        return iter(self.__dict__.values())
