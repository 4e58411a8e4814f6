"""Numbers that write what is done to them on a tape, and NumPy arrays that hold them."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from sweep._errors import InputError
from sweep._spec.python.recording.tape import Step, Tape

MAX_QUESTIONS = 150
MAX_PATHS = 4096
MAX_WORK = 500_000
_COMPARISONS = {"lt": "less", "le": "less_equal", "gt": "greater", "ge": "greater_equal"}
_COMPARISONS |= {"eq": "equal", "ne": "not_equal"}
_ARITHMETIC = {"add": "add", "sub": "subtract", "mul": "multiply", "truediv": "divide"}
_ARITHMETIC |= {"pow": "power", "mod": "remainder", "floordiv": "floor_divide"}
_ARITHMETIC |= {"and": "logical_and", "or": "logical_or", "xor": "logical_xor"}
_UNARY = {"neg": "negative", "pos": "positive", "abs": "absolute", "invert": "logical_not"}
_UNARY |= {"floor": "floor", "ceil": "ceil", "trunc": "trunc"}
_LOGIC = ("logical_and", "logical_or", "logical_xor", "logical_not")
_FLAGS = {*_COMPARISONS.values(), *_LOGIC, "isnan", "isinf", "isfinite", "signbit"}
_SAME = {"invert": "logical_not", "float_power": "power", "fabs": "absolute"}
_SAME |= {f"bitwise_{word}": f"logical_{word}" for word in ("and", "or", "xor")}


class UnrecordableError(InputError):
    """The function works on plain numbers, but does something that a tape cannot hold."""


class Symbol:
    """A number that depends on the time, the state or the parameters."""

    __slots__ = ("step", "tape")
    step: Step
    tape: Tape
    shape, ndim, size = (), 0, 1

    @classmethod
    def of(cls, tape: Tape, step: Any) -> Any:
        if not isinstance(step, Step):
            return step
        if (symbol := tape.symbols.get(step)) is None:
            symbol = tape.symbols[step] = cls()
            symbol.tape, symbol.step = tape, step
        return symbol

    def __bool__(self) -> bool:
        tape, step = self.tape, (self if self.step.is_flag else apply("not_equal", self, 0)).step
        if (answer := _known(tape, step)) is not None:
            return answer
        if len(tape.assumed) >= MAX_QUESTIONS:
            raise UnrecordableError(
                "a loop here may never end, or asks too often about a state or parameter. Give it "
                "a fixed number of rounds, and write its conditions with np.where."
            )
        if tape.paths > MAX_PATHS or (tape.paths > 16 and tape.work > MAX_WORK):
            raise UnrecordableError(
                "its conditions on states and parameters make too many paths to follow. "
                "Write this one as np.where(condition, yes, no), or move it into a function."
            )
        tape.assumed[step] = True
        return True

    def __float__(self) -> NoReturn:
        raise UnrecordableError(
            "a state or parameter goes to code that needs a plain number. Write that step with "
            "arithmetic and NumPy's functions, such as np.interp for a table."
        )

    def __index__(self) -> NoReturn:
        raise UnrecordableError(
            "a state or parameter is used as an integer. For a count, use a constant or len(). "
            "For a look-up, use an np.array. To hold results, use an array of floats."
        )

    __int__ = __index__

    def __hash__(self) -> NoReturn:
        raise UnrecordableError(
            "a state or parameter is used as a key. Use if, or np.interp for a table, and no cache."
        )

    def __round__(self, digits: int = 0) -> Any:
        return apply("rint", apply("multiply", self, 10.0**digits)) / 10.0**digits

    def __format__(self, spec: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return "<symbol>"

    def __deepcopy__(self, memo: Any) -> "Symbol":
        return self

    def __getattr__(self, name: str) -> Any:
        # On an array of objects, np.exp calls each one's exp().
        if isinstance(getattr(np, name, None), np.ufunc):
            return partial(apply, name, self)
        if name in ("item", "copy", "sum", "squeeze"):
            return lambda: self
        if name in ("astype", "clip"):
            return getattr(as_array(self), name)
        raise AttributeError(f"a number has no attribute {name!r}")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, args, options)


def _known(tape: Tape, step: Step) -> bool | None:
    """The answer on this path to a question, if it or its opposite has been asked."""
    if step in tape.assumed or step.operation not in _OPPOSITES:
        return tape.assumed.get(step)
    opposite = tape.find(_OPPOSITES[step.operation], *step.operands)
    return not tape.assumed[opposite] if opposite in tape.assumed else None


_OPPOSITES = {"less": "greater_equal", "greater": "less_equal", "equal": "not_equal"}
_OPPOSITES |= {second: first for first, second in _OPPOSITES.items()}


def is_flag(value: Any) -> bool:
    return value.step.is_flag if isinstance(value, Symbol) else isinstance(value, bool | np.bool_)


def operand(value: Any) -> Any:
    """As a number on a tape, where true is 1."""
    if not isinstance(value, Symbol):
        return float(value)
    return value.tape.write("where", (value.step, 1.0, 0.0)) if value.step.is_flag else value.step


def apply(name: str, *args: Any) -> Any:
    """NumPy's function `name` of single numbers, of which some may be symbols."""
    name = _SAME.get(name, name)
    tape = next((x.tape for x in args if isinstance(x, Symbol)), None)
    if tape is None:
        return getattr(np, name)(*(x if is_flag(x) else float(x) for x in args)).item()
    if not hasattr(jnp, name):
        raise UnrecordableError(f"{name} is not supported. Write it out with other functions.")
    operands = [x.step if name in _LOGIC and isinstance(x, Symbol) else operand(x) for x in args]
    return Symbol.of(tape, tape.write(name, operands, name in _FLAGS))


def choose(test: Any, yes: Any, no: Any) -> Any:
    if not isinstance(test, Symbol):
        return yes if test else no
    if is_flag(yes) and is_flag(no):
        either = (
            apply("logical_and", test, yes),
            apply("logical_and", apply("logical_not", test), no),
        )
        return apply("logical_or", *either)
    return Symbol.of(test.tape, test.tape.write("where", (test.step, operand(yes), operand(no))))


def _operator(name: str, reflected: bool = False) -> Callable[..., Any]:
    def method(*args: Any) -> Any:
        args = args[::-1] if reflected else args
        if all(isinstance(x, Symbol | float | int | np.generic) for x in args):
            return apply(name, *args)
        if any(isinstance(x, np.ndarray | jax.Array | list | tuple) for x in args):
            return _ufunc(getattr(np, name), "__call__", args, {})
        return NotImplemented

    return method


for _method, _name in (_COMPARISONS | _ARITHMETIC | _UNARY).items():
    setattr(Symbol, f"__{_method}__", _operator(_name))
for _method, _name in _ARITHMETIC.items():
    setattr(Symbol, f"__r{_method}__", _operator(_name, reflected=True))


class Symbols(np.ndarray):
    """An array of floats, any of which may be replaced by a symbol."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        return _ufunc(ufunc, method, args, options)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, Symbol) and not is_flag(key) and self.ndim == 1:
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
        if kind == "b":
            return self != 0
        return elementwise(partial(apply, "trunc" if kind in "iu" else "positive"), self)

    @property
    def at(self) -> "_At":
        return _At(self, ...)


class _At:
    """JAX's `x.at[i].set(value)` and its like."""

    _UPDATES = {"set": lambda old, new: new, "add": operator.add, "multiply": operator.mul}

    def __init__(self, array: Symbols, key: Any) -> None:
        self._array, self._key = array, key

    def __getitem__(self, key: Any) -> "_At":
        return _At(self._array, key)

    def __getattr__(self, name: str) -> Callable[[Any], Symbols]:
        update = self._UPDATES.get(name) or {"min": np.minimum, "max": np.maximum}[name]

        def updated(value: Any) -> Symbols:
            result = self._array.copy()
            result[self._key] = update(result[self._key], value)
            return result

        return updated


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
    if isinstance(value, np.ndarray | jax.Array) and value.dtype.kind in "fO":
        return as_array(value) if value.ndim else value.item()
    return value


def plain(value: Any) -> Any:
    """The reverse, for what holds no symbol."""
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    if isinstance(value, Symbols):
        are_flags = value.size and all(map(is_flag, value.flat))
        return objects(value).astype(bool if are_flags else float)
    return value


def elementwise(function: Callable[..., Any], *args: Any) -> Any:
    return lifted(np.frompyfunc(function, len(args), 1)(*map(objects, args)))


def _ufunc(ufunc: np.ufunc, method: str, args: tuple[Any, ...], options: dict[str, Any]) -> Any:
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
        each = np.frompyfunc(partial(apply, ufunc.__name__), ufunc.nin, 1, identity=ufunc.identity)
        is_index = [method in ("at", "reduceat") and i == 1 for i in range(len(args))]
        operands = [x if kept else objects(x) for x, kept in zip(args, is_index, strict=True)]
        result = lifted(getattr(each, method)(*operands, **options))
    if out is None:
        return result
    out[...] = result if mask is True else elementwise(choose, mask, result, out)
    return out
