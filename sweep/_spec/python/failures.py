"""Say where and why a user's function failed."""

import inspect
import linecache
import sys
import sysconfig
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from traceback import FrameSummary
from types import FrameType
from typing import Any

import jax

from sweep._errors import InputError
from sweep._spec.python.results import ResultError

_LIBRARIES = (Path(__file__).parents[2], Path(sysconfig.get_path("stdlib")))
RANDOM = (
    "it draws random numbers, so it has no one derivative at a state. Make it depend on its "
    "arguments alone, with no random numbers. For dx = f dt + sigma x dW, return f and give "
    '@sweep.model noise={"x": "sigma*x"}. Draw a random constant outside, or sweep it.'
)
_ADVICE: dict[type[Exception], str] = {
    jax.errors.TracerBoolConversionError: (
        "it branches on a state or parameter. In place of if, and, or, min and max, use "
        "jnp.where, jnp.minimum and jnp.maximum."
    ),
    jax.errors.TracerArrayConversionError: (
        "it passes a state or parameter to NumPy. Use jax.numpy: `import jax.numpy as jnp`, "
        "then jnp.exp in place of np.exp, and so on."
    ),
    jax.errors.TracerIntegerConversionError: (
        "it uses a state or parameter as an index or a count. For a look-up, use a jnp.array."
    ),
    jax.errors.ConcretizationTypeError: (
        "it needs a state or parameter as a plain number. In place of math, float and int, "
        "use jax.numpy: jnp.exp for math.exp, and so on."
    ),
}


class MismatchError(InputError):
    """The equations that were read from a function give other numbers than it does."""


class UnrecordableError(InputError):
    """The function works on plain numbers, but does something that a tape cannot hold."""


class LineError(InputError):
    """About a line that raised nothing itself."""

    def __init__(self, message: str, file: str, line: int) -> None:
        super().__init__(message)
        self.frame = FrameSummary(file, line, "", line=linecache.getline(file, line))


def is_from_reading(error: BaseException) -> bool:
    """Whether plain numbers would not have raised it."""
    kinds: tuple[type[Exception], ...] = (UnrecordableError, *_ADVICE)
    return isinstance(error, kinds) or isinstance(error.__cause__, kinds)


def is_installed(file: str) -> bool:
    return bool({"site-packages", "dist-packages"} & set(Path(file).parts))


@cache
def is_users(file: str) -> bool:
    is_library = is_installed(file) or file.startswith("<frozen")
    return not is_library and not any(map(Path(file).is_relative_to, _LIBRARIES))


def _is_users_frame(frame: FrameType) -> bool:
    """The methods that a library has had generated, as by `dataclass`, have no file either."""
    file, module = frame.f_code.co_filename, frame.f_globals
    is_generated = str(module.get("__name__")).startswith("namedtuple_")
    return is_users(file) and is_users(module.get("__file__") or file) and not is_generated


@contextmanager
def watching(note: Callable[[FrameType, str, Any], None]) -> Iterator[None]:
    """Report each line, return and exception in the user's own code, as to a debugger."""

    def follow(frame: FrameType, event: str, value: Any) -> Any:
        if not _is_users_frame(frame):
            return None
        if event != "call":
            note(frame, event, value)
        return follow

    before = sys.gettrace()
    sys.settrace(follow)
    try:
        yield
    finally:
        sys.settrace(before)


def at_running_line(message: str) -> LineError:
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    frame = next(filter(_is_users_frame, frames), sys._getframe())
    return LineError(message, frame.f_code.co_filename, frame.f_lineno)


def _users_frames(error: BaseException) -> list[FrameSummary]:
    if isinstance(error, LineError):
        return [error.frame] if error.frame.lineno else []
    return [f for f in traceback.extract_tb(error.__traceback__) if is_users(f.filename)]


def where(error: BaseException) -> str:
    """The innermost line of the user's own code that led to `error`."""
    for frame in _users_frames(error)[-1:]:
        return f" at {Path(frame.filename).name}, line {frame.lineno}"
    return ""


def progress(error: Exception) -> tuple[bool, int]:
    """How far the function got. Of several attempts, the furthest tells the most."""
    lines = [frame.lineno or 0 for frame in _users_frames(error)]
    return isinstance(error, ResultError | MismatchError), lines[0] if lines else 0


def explained(error: Exception, function: Any, subject: str, doubt: str) -> InputError:
    if isinstance(error, ResultError):
        return InputError(str(error))
    cause = _cause(error)
    cause += doubt if "Parameters" in cause else ""
    code = getattr(inspect.unwrap(function), "__code__", None)
    if not _users_frames(error) and code and is_users(code.co_filename):
        error = LineError(cause, code.co_filename, code.co_firstlineno)
    lines = [f"\n    {frame.line}" for frame in _users_frames(error)[-1:] if frame.line]
    return InputError(f"{subject} fails{where(error)}: {cause}{''.join(lines)}")


def _cause(error: Exception) -> str:
    for kind, advice in _ADVICE.items():
        if isinstance(error, kind) or isinstance(error.__cause__, kind):
            return advice
    # NumPy hides an error behind its own when it fills an array.
    if isinstance(error.__cause__, InputError):
        return str(error.__cause__)
    text = (str(error).splitlines() or [""])[0]
    if text == "'float' object cannot be interpreted as an integer":
        return "a count is a float, as every parameter is. Use a constant, or len() of an array."
    if isinstance(error, InputError) or text.startswith("Unknown "):
        return text
    return f"{type(error).__name__}: {text.rstrip('.')}."
