"""Say where and why a user's function failed."""

import sysconfig
import traceback
from functools import cache
from pathlib import Path
from traceback import FrameSummary

import jax

from sweep._errors import InputError
from sweep._spec.python.results import ResultError

_LIBRARIES = (Path(__file__).parents[2], Path(sysconfig.get_path("stdlib")))
_ADVICE: dict[type[Exception], str] = {
    jax.errors.TracerBoolConversionError: (
        "it branches on a state or parameter. In place of if, and, or, min and max, use "
        "jnp.where, jnp.minimum and jnp.maximum."
    ),
    jax.errors.TracerArrayConversionError: (
        "it passes a state or parameter to NumPy. Use jax.numpy: `import jax.numpy as jnp`, "
        "then jnp.exp in place of np.exp, and so on."
    ),
    jax.errors.ConcretizationTypeError: (
        "it needs a state or parameter as a plain number. In place of math, float and int, "
        "use jax.numpy: jnp.exp for math.exp, and so on."
    ),
}


class MismatchError(InputError):
    """The equations that were read from a function give other numbers than it does."""


def is_installed(file: str) -> bool:
    return bool({"site-packages", "dist-packages"} & set(Path(file).parts))


@cache
def is_users(file: str) -> bool:
    is_library = is_installed(file) or file.startswith("<frozen")
    return not is_library and not any(map(Path(file).is_relative_to, _LIBRARIES))


def _users_frames(error: BaseException) -> list[FrameSummary]:
    return [f for f in traceback.extract_tb(error.__traceback__) if is_users(f.filename)]


def where(error: BaseException) -> str:
    """The innermost line of the user's own code that led to `error`."""
    for frame in _users_frames(error)[-1:]:
        return f" at {Path(frame.filename).name}, line {frame.lineno}"
    return ""


def progress(error: Exception) -> tuple[bool, int]:
    """How far the function got. Of several attempts, the furthest tells the most."""
    lines = [frame.lineno or 0 for frame in _users_frames(error)]
    return isinstance(error, ResultError), lines[0] if lines else 0


def explained(error: Exception, subject: str, doubt: str = "") -> InputError:
    if isinstance(error, ResultError | MismatchError):
        return InputError(str(error))
    cause = _cause(error)
    cause += doubt if "Parameters" in cause else ""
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
