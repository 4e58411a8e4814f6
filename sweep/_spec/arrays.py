"""States and parameters that are arrays. Outside a model's function, each element is a name."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from sweep._errors import InputError, unknown
from sweep._spec.spelling import element_form
from sweep._spec.values import by_name, numbers

MAX_ELEMENTS = 100_000
Shape = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Shapes:
    """The states or the parameters, as they were declared."""

    kind: str
    declared: Mapping[str, Shape]

    @cached_property
    def has_arrays(self) -> bool:
        return any(self.declared.values())

    @cached_property
    def names(self) -> dict[str, list[str]]:
        """The elements that each name stands for, be it that of an array or of one number."""
        whole = {name: _element_names(name, shape) for name, shape in self.declared.items()}
        return whole | {name: [name] for names in whole.values() for name in names}

    @cached_property
    def elements(self) -> list[str]:
        return [element for name in self.declared for element in self.names[name]]

    @cached_property
    def positions(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.elements)}

    def grouped(self, values: Sequence[Any], stack: Callable[[list[Any]], Any]) -> dict[str, Any]:
        """From a value for each element to one for each declared name."""
        groups, start = {}, 0
        is_whole = isinstance(values, jax.Array)  # the engine's way to pass very many
        if is_whole and not self.has_arrays:
            values = jnp.unstack(cast(jax.Array, values))
        for name, shape in self.declared.items():
            part: Any = values[start : (start := start + math.prod(shape))]
            whole = part if is_whole or not shape else stack(list(part))
            groups[name] = whole.reshape(shape) if shape else part[0]
        return groups

    def find(self, name: Any, where: str = "") -> list[str]:
        """The elements that `name` stands for."""
        if isinstance(name, str) and (
            found := self.names.get(name) or self.names.get(element_form(name))
        ):
            return found
        array = re.sub(r"\s*\[.*", "", str(name))
        if self.declared.get(array):
            first, *_, last = 2 * self.names[array]
            raise InputError(
                f"The {self.kind} {array} has no element {name}. They run from {first} to {last}."
            )
        raise unknown(self.kind, name, self.declared, where)

    def spread(self, table: Mapping[str, Any]) -> dict[str, Any]:
        """With an array's entry repeated for each element that has none of its own."""
        return {
            element: table[name] for name in self.arrays_first(table) for element in self.find(name)
        }

    def flat(self, table: Mapping[str, Any]) -> dict[str, Any]:
        """With a value for each element. One number for an array goes to all its elements."""
        values: dict[str, Any] = {}
        for name in self.arrays_first(table):
            elements, value = self.find(name), table[name]
            shape = self.declared.get(name, ())
            if shape and (given := _shape(value, f"The {self.kind} {name!r}")):
                if given != shape:
                    raise InputError(
                        f"The {self.kind} {name!r} has the shape {shape}, and its new value "
                        f"{given}. Give one of that shape, or set an element, as {elements[0]}."
                    )
                values.update(zip(elements, _items(value), strict=True))
            else:
                values.update(dict.fromkeys(elements, value))
        return values

    def read(self, table: Any) -> dict[str, float]:
        """A table of values that a user gives, checked, with a number for each element."""
        return numbers(self.flat(by_name(table, self.kind)), self.kind)

    def arrays_first(self, names: Iterable[str]) -> list[str]:
        return sorted(names, key=lambda name: not self.declared.get(name))


def declare(table: Any, kind: str) -> tuple[Shapes, dict[str, float]]:
    """The shapes of a model's states or parameters, and the default of each element."""
    table = by_name(table, kind)
    shapes = Shapes(kind, {k: _shape(value, f"The {kind} {k!r}") for k, value in table.items()})
    if sum(map(math.prod, shapes.declared.values())) > MAX_ELEMENTS:
        raise InputError(
            f"A model can have {MAX_ELEMENTS:,} {kind}s. Make a large array a constant."
        )
    if len(set(shapes.elements)) < len(shapes.elements):
        raise InputError(f"A {kind} is declared both in an array and by itself. Keep one of them.")
    values = shapes.read(table)
    return shapes, {name: values[name] for name in shapes.elements}


def _element_names(name: str, shape: Shape) -> list[str]:
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(*shape)]


def _shape(value: Any, what: str) -> Shape:
    try:
        shape = tuple(np.shape(value))
    except ValueError:
        raise InputError(f"{what} has rows of different lengths. Make them equal.") from None
    if 0 in shape:
        raise InputError(f"{what} is empty. Give it at least one number.")
    return shape


def _items(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return [item for part in value for item in (_items(part) if np.ndim(part) else [part])]
    # A JAX array may be in a trace, where NumPy cannot read it.
    return list(value.ravel()) if hasattr(value, "aval") else np.ravel(value).tolist()
