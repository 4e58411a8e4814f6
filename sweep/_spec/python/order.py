"""Which of a function's first two arguments is the time, and which the state.

Their names decide. A function of the shape `(t, u, p)` may use any names, so it is read in that
order unless its names or its body plainly show `odeint`'s.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from inspect import Parameter
from types import CodeType
from typing import Any

import numpy as np

from sweep._errors import InputError
from sweep._spec.arrays import Shapes
from sweep._spec.python import bytecode

_TIMES = ("t", "time", "_t", "t_", "_time")
_PERHAPS_TIMES = ("_", "__", "T", "tt", "t0", "ts", "tau", "τ", "times", "tspan", "t_span", "day")
_VECTORS = ("u", "y", "x", "z", "n", "v", "w", "y0", "x0", "state", "states", "vars", "pop")
_EITHER = ("x", "z", "n", "v", "w")
"""Of those, the ones that also serve as the independent variable."""
_STEPS = ("n", "k", "i")
BUNDLES = ("p", "_p", "_", "args", "params", "pars", "parms", "parameters")


@dataclass(frozen=True)
class Order:
    positional: Sequence[Parameter]
    code: CodeType | None
    states: Shapes
    parameter: Callable[[str], str | None]
    """Gives the parameter that an argument names."""
    is_map: bool

    def read(self, subject: str) -> tuple[str, bool]:
        """The order, "tu", "ut" or for a map "u", and whether it is plain."""
        names = [argument.name for argument in self.positional]
        scores = [self._likeness_to_time(name) for name in names[:2]]
        if self._may_be_t_u_p() and self._body_shows_t_u(names[0], names[1]):
            return "tu", True
        if self.is_map and self._has_no_time(scores):
            return "u", True
        if len(names) < 2 or (max(scores) <= 0 and self._second_is_parameter(scores[0])):
            raise InputError(
                f"{subject} takes ({', '.join(names)}). It must take three arguments, "
                "(t, u, p), or the time and the state and then its parameters by name."
            )
        if scores[1] <= scores[0] or scores[1] < 0:
            return "tu", max(scores) > 0
        if self._may_be_t_u_p() and not self._shows_odeint(names[0], names[1]):
            return "tu", False
        return "ut", max(scores) > 0

    def _likeness_to_time(self, name: str) -> int:
        if name in _TIMES:
            return 2
        if name in self.states.declared:
            return -1
        return 1 if name in _PERHAPS_TIMES else -(name.lower() in _VECTORS)

    def _has_no_time(self, scores: Sequence[int]) -> bool:
        if not scores or max(scores) > 0:
            return False
        if len(scores) == 1 or self._second_is_parameter(scores[0]):
            return True
        return bool(self.parameter(self.positional[1].name)) and not self._may_be_t_u_p()

    def likeness_to_state(self, place: int) -> int:
        """How strongly the argument's name and use speak for the state: 0 is not at all."""
        name = self.positional[place].name
        signs = [
            name.lower() in _VECTORS,
            name.lower() in _VECTORS and name not in _EITHER,
            name.lower() in map(str.lower, self.states.declared),
            name in self.states.declared,
            self._is_taken_apart(name),
        ]
        if self.is_map and name in _STEPS and name not in self.states.declared:
            return 0
        return max((rank for rank, holds in enumerate(signs, 1) if holds), default=0)

    def _second_is_parameter(self, first_score: int) -> bool:
        second = self.positional[1]
        is_named = self.parameter(second.name) or second.name in BUNDLES
        return is_numeric(second.default) or bool(
            is_named and (len(self.positional) == 2 or first_score < 0)
        )

    def _may_be_t_u_p(self) -> bool:
        if len(self.positional) < 3:
            return False
        _, second, third, *others = self.positional
        if second.name in _TIMES or any(one.default is Parameter.empty for one in others):
            return False
        is_number = self.parameter(third.name) or is_numeric(third.default)
        return third.name in BUNDLES or not is_number

    def _body_shows_t_u(self, first: str, second: str) -> bool:
        if self._is_taken_apart(second):
            return not self._is_taken_apart(first)
        may_be_state = self._likeness_to_time(second) <= 0 and not self._is_unused(second)
        return may_be_state and self._is_unused(first) and first not in self.states.declared

    def _shows_odeint(self, first: str, second: str) -> bool:
        """`(x, s, p)` does not, since x may be a distance, nor `(z, T, p)`, with a temperature."""
        if self._is_taken_apart(first) or self._is_unused(second):
            return True
        is_state = first.lower() in map(str.lower, self.states.declared)
        is_vector = first.lower() in _VECTORS and first not in _EITHER
        return is_state or is_vector or (second in _PERHAPS_TIMES and second != "T")

    def _is_taken_apart(self, name: str) -> bool:
        if self.code is None:
            return False
        uses, whole = bytecode.uses(self.code), bytecode.argument(name)
        fields = {(whole, state) for state in self.states.declared}
        return whole in uses.taken_apart or not fields.isdisjoint(uses.attributes)

    def _is_unused(self, name: str) -> bool:
        code = self.code
        return code is not None and name in {*code.co_varnames} - bytecode.uses(code).read


def is_numeric(value: Any) -> bool:
    try:
        return np.asarray(value).dtype.kind in "iuf" and np.size(value) > 0
    except (TypeError, ValueError):
        return False
