"""The `u` and `p` that a model's function receives."""

import operator
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from types import FrameType
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from sweep._errors import InputError, unknown
from sweep._spec.arrays import Shape, Shapes
from sweep._spec.delays import earlier
from sweep._spec.python import unpacking


class _States(tuple[Array, ...]):
    """A tuple of scalars, which is the fastest form, that turns into an array when used as one."""

    _shapes: Shapes
    __array_priority__ = 1000

    def __jax_array__(self) -> Array:
        return jnp.stack(tuple(self))

    def __iter__(self) -> Iterator[Array]:
        unpacking.check(sys._getframe(1), self._shapes.elements, "state")
        return super().__iter__()

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return _named(self, key, self._shapes, jnp.stack)
        _check_indexing(self._shapes, sys._getframe(1))
        return super().__getitem__(key) if isinstance(key, int) else self.__jax_array__()[key]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("aval", "dimension_as_value"):
            raise AttributeError(name)
        if name in ("shape", "ndim", "size", "dtype", "at", "sum", "mean", "dot", "reshape", "T"):
            return getattr(self.__jax_array__(), name)
        raise AttributeError(str(unknown("state", name, self._shapes.declared)))

    def __call__(self, when: Any) -> "_States":
        return type(self)(earlier(x, when) for x in super().__iter__())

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
for _name in ("lt", "le", "gt", "ge", "eq", "ne"):
    setattr(_States, f"__{_name}__", _as_array(getattr(operator, _name), False))


def _named(u: Any, name: str, shapes: Shapes, stack: Callable[[list[Any]], Any]) -> Any:
    """A state, an array of states or an element of one, from the flat vector `u`."""
    elements = shapes.find(name)
    first = shapes.positions[elements[0]]
    parts = [u[i] for i in range(first, first + len(elements))]
    shape = shapes.declared.get(name)
    return stack(parts).reshape(shape) if shape else parts[0]


def _check_indexing(shapes: Shapes, frame: FrameType) -> None:
    for name in unpacking.given_by_index(frame) if shapes.has_arrays else ():
        if shapes.declared.get(name):
            raise InputError(f"the array {name} would get one element. Write u.{name}.")
    unpacking.check(frame, shapes.elements, "state")


@cache
def _states_type(declared: tuple[tuple[str, Shape], ...]) -> type[_States]:
    fields = {name: property(operator.itemgetter(name)) for name, _ in declared}
    kind = type("States", (_States,), {**fields, "_shapes": Shapes("state", dict(declared))})
    # As a pytree it passes into jnp.sum and its like, which then see the array.
    jax.tree_util.register_pytree_node(kind, lambda u: (tuple(u), None), lambda _, u: kind(u))
    return kind


def states(shapes: Shapes, values: Sequence[Array]) -> _States:
    """The flat vector of states, for code in JAX."""
    return _states_type(tuple(shapes.declared.items()))(values)


class _StatesInArray:
    """Gives names to a NumPy array of the states. What is computed from it has none."""

    _shapes = Shapes("state", {})
    _stack: Callable[[list[Any]], Any]

    def __getattribute__(self, name: str) -> Any:
        is_state = name not in ("_shapes", "_stack") and name in self._shapes.declared
        return self[name] if is_state else super().__getattribute__(name)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(str(unknown("state", name, self._shapes.declared)))

    def __iter__(self) -> Iterator[Any]:
        unpacking.check(sys._getframe(1), self._shapes.elements, "state")
        return super().__iter__()  # type: ignore[misc]

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return _named(self, key, self._shapes, self._stack)
        _check_indexing(self._shapes, sys._getframe(1))
        return super().__getitem__(key)  # type: ignore[misc]

    def __call__(self, when: Any) -> Any:
        """The states at an earlier time."""
        plain: Any = self.view(type(self).__bases__[1])
        array = self._stack([earlier(x, when) for x in plain.ravel()]).reshape(plain.shape)
        return states_in_array(self._shapes, array, self._stack)

    def __array_wrap__(self, array: Any, context: Any = None, scalar: bool = False) -> Any:
        return array[()] if scalar else array.view(type(self).__bases__[1])


@cache
def _with_names(array: Any) -> type:
    return type("States", (_StatesInArray, array), {})


def states_in_array(shapes: Shapes, array: Any, stack: Callable[..., Any]) -> Any:
    """The flat vector of states, for code in NumPy."""
    array = array.view(_with_names(array.__class__))
    array._shapes, array._stack = shapes, stack
    return array


class Parameters:
    """`p.r`, `p["lambda"]` for a name that Python reserves, or `p[0]` in the declared order."""

    _kind = "parameter"

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.__dict__.update(values)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key not in self.__dict__:
                raise unknown(type(self)._kind, key, self.__dict__)
            return self.__dict__[key]
        unpacking.check(sys._getframe(1), self.__dict__, type(self)._kind)
        return tuple(self.__dict__.values())[key]

    def __getattr__(self, name: str) -> Any:
        if name in ("keys", "values", "items", "get"):
            unpacking.check(sys._getframe(1), self.__dict__, type(self)._kind)
            return getattr(self.__dict__, name)
        raise AttributeError(str(unknown(type(self)._kind, name, self.__dict__)))

    def __iter__(self) -> Iterator[Any]:
        unpacking.check(sys._getframe(1), self.__dict__, type(self)._kind)
        return iter(self.__dict__.values())

    def __len__(self) -> int:
        return len(self.__dict__)

    def __contains__(self, name: Any) -> bool:
        return name in self.__dict__


class GroupedStates(Parameters):
    """The states as they were declared, for `N, R = u` where N is an array."""

    _kind = "state"

    def __call__(self, when: Any) -> "GroupedStates":
        return GroupedStates({name: earlier(x, when) for name, x in self.__dict__.items()})


class GuardedParameters(Parameters):
    """For an argument that may be meant as one number, which this never passes for."""

    def _refuse(self, *args: Any, **options: Any) -> Any:
        raise TypeError("Parameters are not one number")

    __array__ = __bool__ = __eq__ = __ne__ = _refuse
    __hash__ = object.__hash__
