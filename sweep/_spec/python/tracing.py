"""Trace a model once, to turn what can go wrong inside it into a message."""

import traceback
from pathlib import Path

import jax
import numpy as np
from jax.extend.core import Var

from sweep._errors import InputError
from sweep._spec.model import Model

_PACKAGE = Path(__file__).parents[2]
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


def uses_time(model: Model) -> bool:
    """Whether the derivative depends on `t`. Refuses a model that JAX cannot trace."""
    scalar = jax.ShapeDtypeStruct((), np.float64)
    params = [scalar] * len(model.params)
    try:
        with jax.enable_x64(True), jax.numpy_rank_promotion("allow"):
            # A fresh function, since JAX would reuse a trace made before a global changed.
            trace = jax.make_jaxpr(lambda *args: model._equations(*args))
            jaxpr = trace(scalar, [scalar] * len(model.states), params).jaxpr
            if model._forcing_period and jax.eval_shape(model._period, params).shape:
                raise InputError("forcing_period must give one number.")
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"The model {model.name!r} fails{where(error)}: {_cause(error)}") from None
    needed = {var for var in jaxpr.outvars if isinstance(var, Var)}
    for equation in reversed(jaxpr.eqns):
        if needed.intersection(equation.outvars):
            needed.update(var for var in equation.invars if isinstance(var, Var))
    return jaxpr.invars[0] in needed


def where(error: BaseException) -> str:
    """The innermost line of the user's own code that led to `error`."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        if "site-packages" not in path.parts and not path.is_relative_to(_PACKAGE):
            return f" at {path.name}, line {frame.lineno}"
    return ""


def _cause(error: Exception) -> str:
    for kind, advice in _ADVICE.items():
        # NumPy hides JAX's error behind its own when it fills an array.
        if isinstance(error, kind) or isinstance(error.__cause__, kind):
            return advice
    text = (str(error).splitlines() or [""])[0]
    if "positional argument" in text and not where(error):
        return "it must take three arguments, (t, u, p)."
    return text if text.startswith("Unknown ") else f"{type(error).__name__}: {text}"
