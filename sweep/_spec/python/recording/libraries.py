"""What the functions of NumPy, `math`, scipy.special, JAX and Python itself do with symbols."""

import cmath
import importlib
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from types import FunctionType
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from sweep._spec.python.failures import UnrecordableError
from sweep._spec.python.recording import complex_numbers, hazards
from sweep._spec.python.recording.arrays import (
    as_array,
    elementwise,
    has_symbols,
    lifted,
    objects,
    plain,
)
from sweep._spec.python.recording.symbols import Symbol, apply, choose, is_complex, is_flag, operand
from sweep._spec.python.recording.tape import PICK

_JOINS = "concatenate stack hstack vstack column_stack block"
_ON_ARRAYS = (
    "reshape ravel transpose swapaxes moveaxis squeeze expand_dims atleast_1d atleast_2d append "
    "insert delete roll flip fliplr flipud split array_split tile repeat pad take diag diagonal "
    "triu tril trace fill_diagonal copy copyto broadcast_to shape ndim size "
    "sum prod mean average cumsum cumprod diff outer max min amax amin any all clip real imag"
)
_JOIN_FUNCTIONS = {getattr(np, name) for name in _JOINS.split()}
_ARRAY_FUNCTIONS = {getattr(np, name) for name in _ON_ARRAYS.split()}
"""These only move elements or call ufuncs, so NumPy's own code works on symbols."""


@dataclass(frozen=True, eq=False)
class StandIn:
    """For a function or a type of a library."""

    original: Any

    def __call__(self, *args: Any, **options: Any) -> Any:
        given = {name: _original(value) for name, value in options.items()}
        return call(self.original, tuple(map(_original, args)), given)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self.original, name)
        return StandIn(value) if callable(value) else value

    def __instancecheck__(self, value: Any) -> bool:
        return isinstance(np.float64(0) if isinstance(value, Symbol) else value, self.original)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.original)


def _original(value: Any) -> Any:
    return value.original if isinstance(value, StandIn) else value


def call(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    name = getattr(function, "__name__", "")
    if getattr(jnp, name, None) is function and (same := getattr(np, name, None)):
        function = same
    if function is np.vectorize:
        return partial(elementwise, args[0])
    if function in (np.array, np.asarray, np.asanyarray) and args and _holds_objects(args[0]):
        return _array(function, *args, **options)
    if function in _ARRAY_FUNCTIONS and args and _holds_objects(args):
        return lifted(function(as_array(args[0]), *args[1:], **options))
    if isinstance(function, np.ufunc) and "out" in options:
        return function(*args, **options)
    if not has_symbols([*args, *options.values()]):
        return _on_numbers(function, args, options)
    if function in _JOIN_FUNCTIONS:
        return lifted(function(*args, **options))
    if getattr(math, name, None) is function and (first := _first_symbol(args)) is not None:
        hazards.check(first.tape, name, *map(_one, args))
    if function in _RULES:
        return _RULES[function](*args, **options)
    if getattr(math, name, None) is function and name in _MATH.split():
        return apply(name, *map(_one, args))
    if getattr(cmath, name, None) is function:
        return apply(name, *(_one(x) + 0j for x in args))
    if isinstance(function, np.ufunc):
        return function(*map(as_array, args), **options)
    if isinstance(getattr(function, "__self__", None), np.ufunc):
        return function(as_array(args[0]), *args[1:], **options)
    return through_jax(function, args, options)


def _on_numbers(function: Any, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
    try:
        return lifted(function(*plain(args), **{k: plain(v) for k, v in options.items()}))
    except Exception:
        # A root finder or an integrator meets the symbols in the function that it is given.
        if any(isinstance(x, FunctionType) for x in args):
            _refuse(function)
        raise


def _refuse(function: Any) -> NoReturn:
    name = getattr(function, "__name__", type(function).__name__)
    raise UnrecordableError(
        f"{name} cannot take a state or parameter. Write that step with arithmetic and NumPy's "
        "functions, such as np.interp for a table, or a fixed number of Newton steps for a root."
    )


def _holds_objects(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_objects, value))
    return isinstance(value, Symbol) or (isinstance(value, np.ndarray) and value.dtype == object)


def _array(function: Any, value: Any, dtype: Any = None, **options: Any) -> Any:
    array = as_array(function(value, dtype=object, **options))
    return lifted(array if np.dtype(dtype).kind in "fO" else array.astype(dtype))


def _one(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) else value


def _first_symbol(args: Sequence[Any]) -> Symbol | None:
    return next((x for arg in args for x in objects(arg).flat if isinstance(x, Symbol)), None)


def _like(fill: float) -> Callable[..., Any]:
    return lambda value, *_, shape=None, **__: _full(shape or objects(value).shape, fill)


def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Any:
    return lifted(np.full(shape, objects(fill_value), object))


def _extreme(builtin: Any, name: str) -> Callable[..., Any]:
    def rule(*args: Any, **options: Any) -> Any:
        values = list(args[0] if len(args) == 1 else args)
        if "key" in options or not has_symbols(values) or isinstance(values[0], list | tuple):
            return builtin(values, **options)
        return reduce(partial(elementwise, of_two), values)

    def of_two(first: Any, second: Any) -> Any:
        if isinstance(result := apply(name, first, second), Symbol):
            result.tape.other_meanings[result.step] = builtin.__name__
        return result

    return rule


def _select(condlist: Any, choicelist: Any, default: Any = 0.0) -> Any:
    for test, value in reversed(list(zip(condlist, choicelist, strict=True))):
        default = elementwise(choose, test, value, default)
    return default


def _logarithm(x: Any, base: Any = None) -> Any:
    return apply("log", _one(x)) if base is None else apply("log", _one(x)) / apply("log", base)


def _dot(a: Any, b: Any) -> Any:
    by_number = not (objects(a).ndim and objects(b).ndim)
    return np.multiply(a, b) if by_number else through_jax(np.dot, (a, b), {})


largest, smallest = _extreme(max, "maximum"), _extreme(min, "minimum")
_MATH = (
    "exp expm1 exp2 log1p log2 log10 sqrt cbrt fabs floor ceil trunc fmod copysign hypot isnan "
    "isinf isfinite sin cos tan sinh cosh tanh asin acos atan atan2 asinh acosh atanh "
    "radians degrees"
)
_RULES: dict[Any, Callable[..., Any]] = {
    **dict.fromkeys((float, np.float64), lambda x: _one(x) * 1.0 if is_flag(_one(x)) else _one(x)),
    int: lambda x: apply("trunc", _one(x)),
    **dict.fromkeys((complex, np.complex128), lambda *x: complex_numbers.joined(*map(_one, x))),
    **dict.fromkeys((np.angle, cmath.phase), partial(elementwise, complex_numbers.angle)),
    cmath.polar: lambda z: (abs(z), complex_numbers.angle(z)),
    cmath.rect: lambda size, angle: size * apply("exp", 1j * angle),
    math.log: _logarithm,
    math.pow: lambda x, y: _one(x) ** _one(y),
    math.fsum: sum,
    math.prod: math.prod,
    np.where: partial(elementwise, choose),
    np.select: _select,
    np.dot: _dot,
    np.full: _full,
    np.full_like: lambda value, fill_value, **_: _full(objects(value).shape, fill_value),
    np.zeros_like: _like(0.0),
    np.empty_like: _like(0.0),
    np.ones_like: _like(1.0),
    np.isscalar: lambda x: isinstance(x, Symbol),
}


def _counterpart(function: Any) -> Callable[..., Any]:
    """JAX's function for the same job."""
    name, module = getattr(function, "__name__", ""), getattr(function, "__module__", None) or ""
    if module.partition(".")[0] in ("jax", "jaxlib"):
        return function
    for theirs, ours in ((np, jnp), (np.linalg, jnp.linalg)):
        if getattr(theirs, name, None) is function and hasattr(ours, name):
            return getattr(ours, name)
    if isinstance(function, np.ufunc) or module == "math" or module.startswith("scipy.special"):
        special = importlib.import_module("jax.scipy.special")
        if found := getattr(special, "gammaln" if name == "lgamma" else name, None):
            return found
    if module.startswith("scipy.linalg"):
        return getattr(importlib.import_module("jax.scipy.linalg"), name, None) or _refuse(function)
    _refuse(function)


@dataclass(frozen=True)
class _ArrayCall:
    """A step whose operands are the elements of a function's arguments, in one row."""

    function: Callable[..., Any]
    layout: Any
    description: tuple[Any, ...]
    """Tells calls with different constants apart."""
    constants: Mapping[int, Any] = field(compare=False)
    arrays: Mapping[int, tuple[tuple[int, ...], bool]] = field(compare=False)
    """For each argument with symbols, its shape and whether it holds flags."""

    def results(self, operands: Sequence[Any], stack: Callable[[Any], Any]) -> Any:
        leaves, start = dict(self.constants), 0
        for i, (shape, are_flags) in self.arrays.items():
            part = operands[start : (start := start + math.prod(shape))]
            array = stack(part).reshape(shape)
            leaves[i] = array != 0 if are_flags else array
        args, options = jax.tree.unflatten(self.layout, [leaves[i] for i in sorted(leaves)])
        return self.function(*args, **options)

    def __call__(self, xp: Any, operands: Sequence[Any], stack: Callable[[Any], Any]) -> list[Any]:
        arrays = [xp.asarray(x) for x in jax.tree.leaves(self.results(operands, stack))]
        flat = [x.ravel() if x.dtype == bool else x.ravel().astype(float) for x in arrays]
        return [element for array in flat for element in xp.unstack(array)]


def through_jax(function: Any, args: Sequence[Any], options: Mapping[str, Any]) -> Any:
    """Write a function of whole arrays on the tape as one step."""
    if function in (np.dot, np.matmul) and any(any(map(is_complex, objects(x).flat)) for x in args):
        return lifted(function(*map(objects, args)))
    counterpart = _counterpart(function)
    if counterpart is not function:  # JAX takes no list for an array
        args = [_from_list(x) if isinstance(x, list) or has_symbols(x) else x for x in args]
    leaves, layout = jax.tree.flatten((tuple(args), dict(options)))
    varying = {i: objects(x) for i, x in enumerate(leaves) if has_symbols(x)}
    constants = {i: plain(x) for i, x in enumerate(leaves) if i not in varying}
    arrays = {i: (x.shape, all(map(is_flag, x.flat))) for i, x in varying.items()}
    description = (*arrays.items(), *(repr(np.asarray(x).tolist()) for x in constants.values()))
    operation = _ArrayCall(counterpart, layout, description, constants, arrays)
    elements = [element for array in varying.values() for element in array.flat]
    tape = next(x.tape for x in elements if isinstance(x, Symbol))
    hazards.refuse_unforeseeable(tape)
    step = tape.write(operation, list(map(operand, elements)))
    if operation not in tape.shapes:
        scalars = [jax.ShapeDtypeStruct((), np.float64)] * len(elements)
        tape.shapes[operation] = jax.eval_shape(
            partial(operation.results, stack=jnp.stack), scalars
        )
    positions = itertools.count()

    def picked(result: Any) -> Any:
        if result.dtype.kind == "c":
            name = getattr(function, "__name__", "a function")
            raise UnrecordableError(f"{name} gives complex numbers. Write out their parts.")
        picks = [(step, float(next(positions))) for _ in range(math.prod(result.shape))]
        symbols = [Symbol.of(tape, tape.write(PICK, x, result.dtype == bool)) for x in picks]
        return lifted(objects(symbols).reshape(result.shape))

    return jax.tree.map(picked, tape.shapes[operation])


def _from_list(value: Any) -> Any:
    return objects(value) if _holds_objects(value) else np.asarray(value)
