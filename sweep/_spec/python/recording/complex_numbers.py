"""Complex numbers on the way to a real result, each recorded as its two parts."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from sweep._spec.python.failures import UnrecordableError
from sweep._spec.python.recording.symbols import Symbol, apply, choose, is_complex

_MOST_FACTORS = 16


class Complex(Symbol):
    __slots__ = ("imag", "real")
    real: Any
    imag: Any

    @property
    def step(self) -> NoReturn:  # type: ignore[override]
        raise UnrecordableError(
            "a complex number goes where only a real one can. Take its .real, .imag or abs first."
        )


def joined(real: Any, imag: Any = 0.0) -> Any:
    if is_complex(real) or is_complex(imag):
        return real + 1j * imag
    tape = next((part.tape for part in (real, imag) if isinstance(part, Symbol)), None)
    if tape is None:
        return complex(real, imag)
    number = Complex()
    number.tape, number.real, number.imag = tape, real, imag
    return number


def choose_complex(test: Symbol, yes: Any, no: Any) -> Any:
    return joined(choose(test, yes.real, no.real), choose(test, yes.imag, no.imag))


def apply_complex(name: str, *args: Any) -> Any:
    if name not in _RULES:
        raise UnrecordableError(f"{name} takes no complex number here. Write its parts out.")
    return _RULES[name](*args)


def angle(z: Any) -> Any:
    return apply("arctan2", z.imag, z.real)


def _is_zero(part: Any) -> bool:
    return not isinstance(part, Symbol) and part == 0


def _times(a: Any, b: Any) -> Any:
    """A real number has no imaginary part to multiply, so it leaves no term."""
    return 0.0 if _is_zero(a) or _is_zero(b) else a * b


def _plus(a: Any, b: Any) -> Any:
    return b if _is_zero(a) else a if _is_zero(b) else a + b


def _product(z: Any, w: Any) -> Any:
    real = _plus(_times(z.real, w.real), -_times(z.imag, w.imag))
    return joined(real, _plus(_times(z.real, w.imag), _times(z.imag, w.real)))


def _norm(z: Any) -> Any:
    return _plus(z.real**2, z.imag**2)


def _modulus(z: Any) -> Any:
    modulus = apply("sqrt", norm := _norm(z))
    if isinstance(modulus, Symbol):
        modulus.tape.squares[modulus.step] = norm
    return modulus


def _quotient(z: Any, w: Any) -> Any:
    top, bottom = (_product(z, w.conjugate()), _norm(w)) if is_complex(w) else (z, w)
    return joined(top.real / bottom, top.imag / bottom)


def _exp(z: Any) -> Any:
    size = apply("exp", z.real)
    return joined(size * apply("cos", z.imag), size * apply("sin", z.imag))


def _log(z: Any) -> Any:
    return joined(0.5 * apply("log", _norm(z)), angle(z))


def _power(z: Any, n: Any) -> Any:
    if isinstance(n, Symbol) or is_complex(n) or n % 1 or abs(n) > _MOST_FACTORS:
        return choose(_norm(z) == 0, 0j, _exp(n * _log(z)))
    power = reduce(operator.mul, [z] * int(abs(n))) if n else 1 + 0j
    return power if n >= 0 else 1 / power


_RULES: dict[str, Callable[..., Any]] = {
    "add": lambda z, w: joined(_plus(z.real, w.real), _plus(z.imag, w.imag)),
    "subtract": lambda z, w: z + -w,
    "negative": lambda z: joined(-z.real, -z.imag),
    "positive": lambda z: z,
    "conjugate": lambda z: joined(z.real, -z.imag),
    "multiply": _product,
    "divide": _quotient,
    "reciprocal": lambda z: 1 / z,
    "absolute": _modulus,
    "power": _power,
    "square": lambda z: z * z,
    "sqrt": lambda z: _power(z, 0.5),
    "exp": _exp,
    "log": _log,
    "sinh": lambda z: (_exp(z) - _exp(-z)) / 2,
    "cosh": lambda z: (_exp(z) + _exp(-z)) / 2,
    "tanh": lambda z: np.sinh(z) / np.cosh(z),
    "sin": lambda z: -1j * np.sinh(1j * z),
    "cos": lambda z: np.cosh(1j * z),
    "equal": lambda z, w: apply("logical_and", z.real == w.real, z.imag == w.imag),
    "not_equal": lambda z, w: apply("logical_not", z == w),
}
