"""Numbers and valid ranges, as users give them."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep._errors import InputError, unknown

_INTERVAL = re.compile(r"\s*([\[(])([^,]+),([^,]+)([\])])\s*")


def number(value: Any, what: str) -> float:
    """`value` as a finite float."""
    try:
        if isinstance(value, str | bytes | bool) or np.ndim(value) or np.iscomplexobj(value):
            raise TypeError
        result = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be one number, not {_short(value)}.") from None
    if not math.isfinite(result):
        raise InputError(f"{what} must be finite, not {result}.")
    return result


def by_name(values: Any, kind: str) -> dict[str, Any]:
    """A table whose keys are names, or None for an empty one."""
    if not isinstance(values, Mapping | None):
        raise InputError(
            f"Give each {kind} by name, as in {{'x': 1.0}}. Got {_short(values)} instead."
        )
    for name in values or ():
        if not isinstance(name, str) or not name:
            raise InputError(f"The name of a {kind} must be text, not {_short(name)}.")
    return dict(values or {})


def numbers(values: Any, kind: str, known: Iterable[str] | None = None) -> dict[str, float]:
    """A table of named numbers. With `known`, other names are refused."""
    table = by_name(values, kind)
    for name in table:
        if known is not None and name not in known:
            raise unknown(kind, name, known)
    return {name: number(value, f"The {kind} {name!r}") for name, value in table.items()}


def _short(value: Any) -> str:
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


@dataclass(frozen=True)
class Interval:
    low: float
    high: float
    low_open: bool = False
    high_open: bool = False

    @classmethod
    def read(cls, value: Any, name: str) -> "Interval":
        """From `(low, high)` with ends included and None for no bound, or text like `[0, 1)`."""
        try:
            if isinstance(value, str) and (match := _INTERVAL.fullmatch(value)):
                return cls(float(match[2]), float(match[3]), match[1] == "(", match[4] == ")")
            low, high = value
            return cls(
                -math.inf if low is None else float(low), math.inf if high is None else float(high)
            )
        except (TypeError, ValueError):
            raise InputError(
                f"The range of {name!r} is {_short(value)}. Write (low, high) or '[0, 1)'."
            ) from None

    def __contains__(self, value: float) -> bool:
        above = value > self.low if self.low_open else value >= self.low
        return above and (value < self.high if self.high_open else value <= self.high)

    def __str__(self) -> str:
        left = "(" if self.low_open or math.isinf(self.low) else "["
        right = ")" if self.high_open or math.isinf(self.high) else "]"
        return f"{left}{self.low:g}, {self.high:g}{right}"
