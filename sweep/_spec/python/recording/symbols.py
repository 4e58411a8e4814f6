"""Numbers that write what is done to them on a tape."""

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from sweep._spec.python.failures import UnrecordableError, at_running_line
from sweep._spec.python.recording import hazards
from sweep._spec.python.recording.tape import EARLIER, Step, Tape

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
        tape, step = self.tape, (self if is_flag(self) else apply("not_equal", self, 0)).step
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

    def earlier(self, when: Any) -> Any:
        return Symbol.of(self.tape, self.tape.write(EARLIER, (operand(self), operand(when))))

    def __format__(self, spec: str) -> str:
        return repr(self)

    def __repr__(self) -> str:
        return "<symbol>"

    def __deepcopy__(self, memo: Any) -> "Symbol":
        return self

    def __getattr__(self, name: str) -> Any:
        # On an array of objects, np.exp calls each one's exp().
        if isinstance(ufunc := getattr(np, name, None), np.ufunc):
            return partial(apply, ufunc.__name__, self)
        if name in ("real", "imag"):
            return self if name == "real" else 0.0
        if name in ("item", "copy", "sum", "squeeze"):
            return lambda: self
        if name in ("astype", "clip"):
            return getattr(_arrays().as_array(self), name)
        raise AttributeError(f"a number has no attribute {name!r}")

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *args: Any, **options: Any) -> Any:
        return _arrays().call_ufunc(ufunc, method, args, options)


def _arrays() -> Any:
    """Symbols and the arrays that hold them each need the other."""
    from sweep._spec.python.recording import arrays

    return arrays


def _known(tape: Tape, step: Step) -> bool | None:
    """The answer on this path to a question, if it or its opposite has been asked."""
    if step in tape.assumed or step.operation not in _OPPOSITES:
        return tape.assumed.get(step)
    opposite = tape.find(_OPPOSITES[step.operation], *step.operands)
    return not tape.assumed[opposite] if opposite in tape.assumed else None


_OPPOSITES = {"less": "greater_equal", "greater": "less_equal", "equal": "not_equal"}
_OPPOSITES |= {second: first for first, second in _OPPOSITES.items()}


def is_flag(value: Any) -> bool:
    return value.step.is_flag if type(value) is Symbol else isinstance(value, bool | np.bool_)


def is_complex(value: Any) -> bool:
    is_pair = isinstance(value, Symbol) and type(value) is not Symbol
    return is_pair or isinstance(value, complex | np.complexfloating)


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
        numbers = (x if is_flag(x) or is_complex(x) else float(x) for x in args)
        return getattr(np, name)(*numbers).item()
    hazards.refuse_unforeseeable(tape)
    if any(map(is_complex, args)):
        from sweep._spec.python.recording.complex_numbers import apply_complex

        return apply_complex(name, *args)
    if name == "conjugate":
        return args[0]
    if name == "power" and getattr(args[0], "step", None) in tape.squares and _is_even(args[1]):
        return tape.squares[args[0].step] ** (args[1] / 2)
    if not hasattr(jnp, name):
        raise UnrecordableError(f"{name} is not supported. Write it out with other functions.")
    operands = [x.step if name in _LOGIC and isinstance(x, Symbol) else operand(x) for x in args]
    return Symbol.of(tape, tape.write(name, operands, name in _FLAGS))


def _is_even(number: Any) -> bool:
    return not isinstance(number, Symbol) and number % 2 == 0


def in_pairs(name: str, *args: Any) -> Any:
    """As `apply`, but not in a reduction, where NumPy too counts flags."""
    result = apply(name, *args)
    if name not in ("add", "multiply") or type(result) is not Symbol:
        return result
    tape = result.tape
    if all(is_flag(x) or getattr(x, "step", None) in tape.booleans for x in args):
        tape.booleans.add(result.step)
        if name == "add":
            tape.other_meanings[result.step] = "maximum"
            note = at_running_line(
                "two conditions are added. Where both hold, NumPy's sum is 1 and Python's is 2. "
                "Write 1*(...) + 1*(...) to count them, or (...) | (...) for either."
            )
            tape.notes[note.frame.filename, note.frame.lineno] = note
    return result


def choose(test: Any, yes: Any, no: Any) -> Any:
    if not isinstance(test, Symbol):
        return yes if test else no
    if is_complex(yes) or is_complex(no):
        from sweep._spec.python.recording.complex_numbers import choose_complex

        return choose_complex(test, yes, no)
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
        if all(isinstance(x, Symbol | float | int | complex | np.generic) for x in args):
            hazards.check(args[-reflected].tape, name, *args)
            return in_pairs(name, *args)
        if any(isinstance(x, np.ndarray | jax.Array | list | tuple) for x in args):
            return _arrays().call_ufunc(getattr(np, name), "__call__", args, {})
        return NotImplemented

    return method


for _method, _name in (_COMPARISONS | _ARITHMETIC | _UNARY).items():
    setattr(Symbol, f"__{_method}__", _operator(_name))
for _method, _name in _ARITHMETIC.items():
    setattr(Symbol, f"__r{_method}__", _operator(_name, reflected=True))
