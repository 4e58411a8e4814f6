"""NumPy arrays that hold symbols."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from sweep._spec.python.recording import hazards
from sweep._spec.python.recording.symbols import (
    Symbol,
    apply,
    choose,
    in_pairs,
    is_complex,
    is_flag,
)
from sweep._spec.python.recording.updates import At


class Symbols(np.ndarray):
    """An array of floats, any of which may be replaced by a symbol."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        return call_ufunc(ufunc, method, args, options)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Symbol) and not is_flag(key) and self.ndim == 1:
            hazards.check(key.tape, "index", key, len(self))
            position = choose(key < 0, key + len(self), key)  # type: ignore[operator]
            found: Any = np.nan
            for i, value in enumerate(self.tolist()):
                found = choose(position == i, value, found)
            return found
        return super().__getitem__(_index(key))

    def __setitem__(self, key: Any, value: Any) -> None:
        if isinstance(key, Symbols) and np.ndim(value) == 0 and all(map(is_flag, key.flat)):
            mask = objects(key).reshape(key.shape + (1,) * (self.ndim - key.ndim))
            key, value = ..., elementwise(choose, mask, value, self)
        # An array of objects would take an array of one number as an element.
        if isinstance(value, np.ndarray | jax.Array):
            value = value.item() if value.size == 1 else objects(value)
        super().__setitem__(_index(key), value)

    def astype(self, dtype: Any, *args: Any, **options: Any) -> Any:
        if not has_symbols(self):
            return lifted(plain(self).astype(dtype))
        kind = np.dtype(dtype).kind
        if kind == "c":
            return self + 0j
        if kind == "b":
            return self != 0
        return elementwise(partial(apply, "trunc" if kind in "iu" else "positive"), self)

    @property
    def at(self) -> At:
        return At(self)

    real: Any = property(lambda self: elementwise(lambda z: z.real, self))
    imag: Any = property(lambda self: elementwise(lambda z: z.imag, self))


def _index(key: Any) -> Any:
    """A mask decides the shape of what it selects, so each of its elements is a question."""
    if isinstance(key, tuple):
        return tuple(map(_index, key))
    if isinstance(key, Symbols) and all(map(is_flag, key.flat)):
        return np.array([bool(flag) for flag in key.flat], bool).reshape(key.shape)
    return np.array(key.tolist(), int) if isinstance(key, Symbols) else key


def has_symbols(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(isinstance(x, Symbol) for x in value.flat)
    if isinstance(value, list | tuple):
        return any(map(has_symbols, value))
    return isinstance(value, Symbol)


def objects(value: Any) -> np.ndarray:
    """As a bare array of objects, which shares its elements if it is one already."""
    return np.asarray(np.asarray(value) if isinstance(value, jax.Array) else value, dtype=object)


def as_array(value: Any) -> Symbols:
    return objects(value).view(Symbols)


def lifted(value: Any) -> Any:
    """With arrays of floats made able to hold symbols."""
    if type(value) in (list, tuple):
        return type(value)(map(lifted, value))
    if isinstance(value, np.ndarray | jax.Array) and value.dtype.kind in "fcO":
        return as_array(value) if value.ndim else value.item()
    return value


def plain(value: Any) -> Any:
    """The reverse, for what holds no symbol."""
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    if isinstance(value, Symbols):
        are_flags = value.size and all(map(is_flag, value.flat))
        kind = complex if any(map(is_complex, value.flat)) else float
        return objects(value).astype(bool if are_flags else kind)
    return value


def elementwise(function: Callable[..., Any], *args: Any) -> Any:
    return lifted(np.frompyfunc(function, len(args), 1)(*map(objects, args)))


def call_ufunc(ufunc: np.ufunc, method: str, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    from sweep._spec.python.recording import libraries

    (out,) = options.pop("out", (None,))
    options.pop("dtype", None)
    options.pop("casting", None)
    mask = options.pop("where", True) if method == "__call__" else True
    if method != "at" and not has_symbols([*args, *options.values()]):
        given = {name: plain(value) for name, value in options.items()}
        result = lifted(getattr(ufunc, method)(*plain(args), **given))
    elif ufunc.signature or not (hasattr(np, ufunc.__name__) or ufunc.__name__ == "clip"):
        result = libraries.through_jax(ufunc, args, options)
    else:
        one = partial(in_pairs if method == "__call__" else apply, ufunc.__name__)
        each = np.frompyfunc(one, ufunc.nin, 1, identity=ufunc.identity)
        is_index = [method in ("at", "reduceat") and i == 1 for i in range(len(args))]
        operands = [x if kept else objects(x) for x, kept in zip(args, is_index, strict=True)]
        result = lifted(getattr(each, method)(*operands, **options))
    if out is None:
        return result
    out[...] = result if mask is True else elementwise(choose, mask, result, out)
    return out
