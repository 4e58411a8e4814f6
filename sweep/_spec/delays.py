"""Values at an earlier time, however a model was written.

Every reader marks one with `earlier(value, when)`, which on plain numbers is the value itself. A
`Past` then reads the marks from the function's jaxpr. It works each marked value out again, at the
earlier time and from earlier states, so a mark may stand on any expression, or on another mark.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, Literal, Primitive, jaxpr_as_fun

from sweep._backend import jaxprs
from sweep._backend.task import numerics
from sweep._errors import InputError

MAX_LAGS = 200
GAMMA_CHAIN = (
    "For a gamma-distributed delay of x with mean tau and shape n, add the chain "
    "z1' = n/tau*(x - z1), z2' = n/tau*(z1 - z2), ... up to zn, and use zn."
)
DISTRIBUTED = f"distributed delays are not supported. {GAMMA_CHAIN}"
NEUTRAL = "neutral delays, which read an earlier derivative, are not supported."
_LINEAR = ("add", "sub", "neg", "convert_element_type")

_mark = Primitive("earlier")
_mark.def_impl(lambda value, _: value)
_mark.def_abstract_eval(lambda value, _: value)

Shift = tuple[Hashable, ...]
"""The delays that add up to one earlier time, each by the arithmetic of its mark's time."""


def earlier(value: Any, when: Any) -> Any:
    if np.ndim(when):
        raise InputError("an earlier time must be one number. Ask for each in turn.")
    if not any(isinstance(part, jax.core.Tracer) for part in (value, when)):
        return value.earlier(when) if hasattr(type(value), "earlier") else value
    if np.ndim(value):
        return jnp.stack([earlier(part, when) for part in value])
    return _mark.bind(jnp.asarray(value, float), jnp.asarray(when, float))


class Past:
    """What a function of (t, states, parameters) reads at earlier times."""

    def __init__(self, closed: Any, trace: Callable[[], Any], states: int, subject: str) -> None:
        self._trace, self._states, self._subject = trace, states, subject
        self._read(closed)

    def __getstate__(self) -> dict[str, Any]:
        """A jaxpr cannot be sent to a worker, which traces the function again when it needs it."""
        return {name: vars(self)[name] for name in ("_trace", "_states", "_subject")}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "_trace" not in vars(self):
            raise AttributeError(name)
        with numerics():
            again = Past(self._trace(), self._trace, self._states, self._subject)
        vars(self).update(vars(again))
        return object.__getattribute__(self, name)

    def _read(self, closed: Any) -> None:
        self._jaxpr, self._constants = jaxprs.opened(closed)
        self._whens: dict[Hashable, Any] = {}
        self._names: dict[Any, Hashable] = {}
        self._needs = self._shifts_needed()
        lags = {
            (state, shift): None
            for state, var in enumerate(self._jaxpr.invars[1 : 1 + self._states])
            for shift in self._needs.get(var, ())
            if shift
        }
        if len(lags) > MAX_LAGS:
            raise self._too_many()
        self.shifts = list(dict.fromkeys(shift for _, shift in lags))
        self.lags = [(state, self.shifts.index(shift)) for state, shift in lags]
        """Each state that is read earlier, with the place of its delay."""

    @classmethod
    def of(cls, closed: Any, trace: Callable[[], Any], states: int, subject: str) -> "Past | None":
        """`trace` gives the jaxpr `closed` again."""
        marks = sum(each.primitive is _mark for each in jaxprs.every_equation(closed))
        if marks > sum(each.primitive is _mark for each in jaxprs.opened(closed)[0].eqns):
            raise InputError(
                f"{subject} reads an earlier time inside jit, a loop or a branch of JAX. Read it "
                "before that, and pass it in."
            )
        return cls(closed, trace, states, subject) if marks else None

    def instant(self, t: Any, x: Sequence[Any], p: Sequence[Any]) -> list[Array]:
        """The results, where each state has always been what it is."""
        return self.delayed(t, [*x, *(x[state] for state, _ in self.lags)], p)

    def delayed(self, t: Any, x: Sequence[Any], p: Sequence[Any]) -> list[Array]:
        """The results, from the states followed by the `lags`."""
        given: dict[tuple[int, Shift], Any] = {(i, ()): x[i] for i in range(self._states)}
        for (state, delay), value in zip(self.lags, x[self._states :], strict=True):
            given[state, self.shifts[delay]] = value
        return self._worked_out(self._jaxpr.outvars, self._needs, t, given, p)

    def times(self, _t: Any, _x: Sequence[Any], p: Sequence[Any]) -> list[Array]:
        """Each delay."""
        return [self._delay(shift, p) for shift in self.shifts]

    def _delay(self, shift: Shift, p: Sequence[Any]) -> Array:
        whens = [self._whens[name] for name in shift]
        needs = {var: {(): None} for var in jaxprs.needed(self._jaxpr, whens)[1]}
        first, *rest = self._worked_out(whens, needs, 0.0, {}, p)
        return 0.0 - sum(rest, first)

    def _worked_out(
        self, results: Sequence[Any], needs: dict[Any, Any], t: Any, x: Any, p: Sequence[Any]
    ) -> list[Array]:
        time, *inputs = self._jaxpr.invars
        values: dict[tuple[Any, Shift], Any] = {
            (var, ()): v for var, v in zip(self._jaxpr.constvars, self._constants, strict=True)
        }
        values |= {(inputs[i], shift): jnp.asarray(v, float) for (i, shift), v in x.items()}
        for k, var in enumerate(inputs[self._states :]):
            values |= {(var, ()): jnp.asarray(p[k], float)} if var in needs else {}
        for shift in needs.get(time, ()):
            values[time, shift] = jnp.asarray(t - self._delay(shift, p) if shift else t, float)

        def read(atom: Any, shift: Shift) -> Any:
            if isinstance(atom, Literal):
                return atom.val
            return values[atom, shift if atom in self._varying else ()]

        for equation in self._jaxpr.eqns:
            for shift in dict.fromkeys(s for var in equation.outvars for s in needs.get(var, ())):
                if equation.primitive is _mark:
                    found = [read(equation.invars[0], self._further(shift, equation))]
                else:
                    found = self._apply(equation)(*(read(a, shift) for a in equation.invars))
                values |= {(var, shift): v for var, v in zip(equation.outvars, found, strict=True)}
        return [jnp.asarray(read(atom, ()), float) for atom in results]

    def _apply(self, equation: Any) -> Callable[..., list[Any]]:
        """One operation, as a function of its operands."""
        given = list(dict.fromkeys(a for a in equation.invars if not isinstance(a, Literal)))
        info = self._jaxpr.debug_info._replace(arg_names=None, result_paths=None)
        alone = self._jaxpr.replace(
            constvars=[], invars=given, outvars=equation.outvars, eqns=[equation], debug_info=info
        )

        def apply(*operands: Any) -> list[Any]:
            pairs = zip(equation.invars, operands, strict=True)
            named = {atom: value for atom, value in pairs if not isinstance(atom, Literal)}
            return list(jaxpr_as_fun(ClosedJaxpr(alone, []))(*named.values()))

        return apply

    @cached_property
    def _varying(self) -> set[Any]:
        """All that depends on the time or a state."""
        found = set(self._jaxpr.invars[: 1 + self._states])
        for equation in self._jaxpr.eqns:
            if any(atom in found for atom in _variables(equation.invars)):
                found.update(equation.outvars)
        return found

    def _shifts_needed(self) -> dict[Any, dict[Shift, None]]:
        """The times at which each value is wanted."""
        self._name_all()
        needs: dict[Any, dict[Shift, None]] = {
            v: {(): None} for v in _variables(self._jaxpr.outvars)
        }
        for equation in reversed(self._jaxpr.eqns):
            shifts = [shift for var in equation.outvars for shift in needs.get(var, ())]
            operands = equation.invars
            if len(set(shifts)) > MAX_LAGS:
                raise self._too_many()
            if equation.primitive is _mark and shifts:
                self._require_constant(operands[1])
                operands, shifts = operands[:1], [self._further(s, equation) for s in shifts]
            for var in _variables(operands) if shifts else ():
                needs.setdefault(var, {}).update(
                    dict.fromkeys(shifts if var in self._varying else [()])
                )
        return needs

    def _further(self, shift: Shift, mark: Any) -> Shift:
        when = mark.invars[1]
        if when is self._jaxpr.invars[0]:
            return shift
        self._whens.setdefault(self._names[when], when)
        return (*shift, self._names[when])

    def _name_all(self) -> None:
        """Equal arithmetic gets equal numbers, so that each `t - tau` is one delay."""
        numbers: dict[Hashable, int] = {}
        self._names = {var: ("input", k) for k, var in enumerate(self._jaxpr.invars)}
        self._names |= {var: ("constant", k) for k, var in enumerate(self._jaxpr.constvars)}
        for place, equation in enumerate(self._jaxpr.eqns):
            operands = [
                repr(np.asarray(a.val).tolist()) if isinstance(a, Literal) else self._names[a]
                for a in equation.invars
            ]
            inner = jaxprs.callee(equation)
            is_plain = all(
                isinstance(v, int | tuple | np.dtype | None) for v in equation.params.values()
            )
            how = id(inner) if inner else repr(equation.params) if is_plain else ("at", place)
            for k, var in enumerate(equation.outvars):
                key = equation.primitive.name, how, k, *operands
                self._names[var] = numbers.setdefault(key, len(numbers))

    def _require_constant(self, when: Any) -> None:
        """The earlier time must be t, less something of the parameters alone."""
        time, *states = self._jaxpr.invars[: 1 + self._states]
        equations, needed = jaxprs.needed(self._jaxpr, [when])
        if any(state in needed for state in states):
            raise InputError(
                f"{self._subject} has a state-dependent delay, which is not supported. Write each "
                "delay with parameters alone."
            )
        slopes = {time: 1.0}
        for equation in equations:
            name = equation.primitive.name
            parts = [0.0 if isinstance(a, Literal) else slopes.get(a, 0.0) for a in equation.invars]
            signs = {"sub": (1, -1), "neg": (-1,)}.get(name, (1, 1))
            slope = sum(sign * part for sign, part in zip(signs, parts, strict=False))
            slope = slope if name in _LINEAR else np.nan if any(parts) else 0.0
            slopes |= dict.fromkeys(equation.outvars, slope)
        if isinstance(when, Literal) or slopes.get(when) != 1:
            raise InputError(
                f"{self._subject} has a delay that varies with t, which is not supported. Write "
                "each earlier time as t less an expression of parameters, as in t - tau. If it is "
                "a product, add a *."
            )

    def _too_many(self) -> InputError:
        return InputError(f"{self._subject} reads over {MAX_LAGS} earlier values. Leave some out.")


def _variables(atoms: Sequence[Any]) -> list[Any]:
    return [atom for atom in atoms if not isinstance(atom, Literal)]
