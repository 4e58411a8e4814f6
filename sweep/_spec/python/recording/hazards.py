"""Errors that plain numbers raise, where the user's code awaits them with an `except`.

A symbol is never zero or negative, so it would skip the `except` branch. Under a `try` that awaits
such an error, whether it happens becomes a question like any other.
"""

import math
import sys
from collections.abc import Callable
from types import FrameType
from typing import Any

from sweep._spec.python import bytecode
from sweep._spec.python.failures import UnrecordableError
from sweep._spec.python.recording.tape import Tape

_LARGEST_EXPONENT = math.log(sys.float_info.max)
_MARK = "is_foreseen"
_FROM_NUMPY = {"FloatingPointError", "RuntimeWarning", "Warning", "LinAlgError"}
_HAZARDS: dict[str, tuple[type[Exception], Callable[..., Any]]] = {
    **dict.fromkeys(
        ("divide", "remainder", "floor_divide"), (ZeroDivisionError, lambda _, b: b == 0)
    ),
    **dict.fromkeys(("log", "log2", "log10"), (ValueError, lambda x, *_: x <= 0)),
    **dict.fromkeys(("asin", "acos"), (ValueError, lambda x: abs(x) > 1)),
    **dict.fromkeys(("exp", "expm1"), (OverflowError, lambda x: x > _LARGEST_EXPONENT)),
    **dict.fromkeys(("sinh", "cosh"), (OverflowError, lambda x: abs(x) > _LARGEST_EXPONENT)),
    "sqrt": (ValueError, lambda x: x < 0),
    "log1p": (ValueError, lambda x: x <= -1),
    "acosh": (ValueError, lambda x: x < 1),
    "atanh": (ValueError, lambda x: abs(x) >= 1),
    "pow": (ValueError, lambda x, y: y % 1 != 0 and x < 0),
    "index": (IndexError, lambda i, length: i >= length or i < -length),
}
"""For Python's operators, the functions of `math` and a look-up: the error, and when it comes."""


def check(tape: Tape, name: str, *args: Any) -> None:
    """On the path where the operation `name` fails, raise its error, if that is awaited."""
    if not (tape.catchers and name in _HAZARDS):
        return
    kind, happens = _HAZARDS[name]
    asked = len(tape.assumed)
    if is_awaited(tape, kind) and happens(*args):
        error = kind(f"{name} has no value here")
        vars(error)[_MARK] = True
        tape.hazards.update([*tape.assumed][asked:][-1:])
        raise error


def is_foreseen(error: BaseException | None) -> bool:
    return error is not None and (_MARK in vars(error) or is_foreseen(error.__context__))


def is_awaited(tape: Tape, kind: type[BaseException]) -> bool:
    return not _awaited(tape).isdisjoint(base.__name__ for base in kind.__mro__)


def refuse_unforeseeable(tape: Tape) -> None:
    if tape.catchers and (names := _awaited(tape) & _FROM_NUMPY):
        raise UnrecordableError(
            f"an except awaits {min(names)} here, which cannot be foreseen from the equations. "
            "Test for that case with an if."
        )


def _awaited(tape: Tape) -> set[str]:
    """The names of the errors that a `try` round the running code may catch."""
    names: set[str] = set()
    frame: FrameType | None = sys._getframe()
    while frame is not None:
        if frame.f_code in tape.catchers and bytecode.is_under_try(frame):
            names |= bytecode.awaited(frame.f_code)
        frame = frame.f_back
    return names
