"""A model: a vector field with names and defaults."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._errors import InputError, unknown
from sweep._spec.formulas import Formula, Impulse, read_impulses, read_outputs
from sweep._spec.python import arguments
from sweep._spec.text.expressions import parse
from sweep._spec.values import Interval, number, numbers

MAX_STATES = 100
Period = Callable[[Any], Any]
Flat = Callable[[Array, Sequence[Array], Sequence[Array]], Sequence[Array]]
"""A function of the time, the states and the parameters, each of them one number."""


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """An ODE model. Make one with `sweep.model` or `sweep.load_model`."""

    _function: Callable[[Any, Any, Any], Any]
    name: str
    states: Mapping[str, float]
    """Each state's default start."""
    params: Mapping[str, float]
    """Each parameter's default value."""
    populations: tuple[str, ...] | None
    """The states that can go extinct, or None to have each run infer them."""
    source: str
    """The text that defines the model."""
    presets: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    descriptions: Mapping[str, str] = field(default_factory=dict)
    about: str = ""
    _ranges: Mapping[str, Interval] = field(default_factory=dict)
    _forcing_period: Period | None = None
    _recipe: str | Mapping[str, Any] | None = None
    """What `load_model` can rebuild this model from without running anybody's code."""
    _notes: tuple[str, ...] = ()
    """Warnings from reading the model."""
    _ignores_case: bool = False
    _outputs: Mapping[str, Formula] = field(default_factory=dict)
    _impulses: tuple[Impulse, ...] = ()
    _discrete: bool = False

    def __call__(self, t: Any, u: Sequence[Any], p: Any = None) -> Array:
        """The derivative at state `u`. `p` holds the parameters that differ from the defaults."""
        given = vars(p) if isinstance(p, arguments.Parameters) else p or {}
        for name in given:
            if name not in self.params:
                raise unknown("parameter", name, self.params)
        return jnp.stack(self._equations(t, list(u), list({**self.params, **given}.values())))

    def __repr__(self) -> str:
        return (
            f"<model {self.name}: states {', '.join(self.states)}; params {', '.join(self.params)}>"
        )

    def _equations(self, t: Array, x: Sequence[Array], p: Sequence[Any]) -> list[Array]:
        result = self._function(t, arguments.states(list(self.states), x), self._parameters(p))
        return [jnp.asarray(part, float) for part in self._components(result)]

    def _value(self, formula: Formula, what: str, t: Array, x: Sequence[Array], p: Any) -> Array:
        u = arguments.states(list(self.states), x)
        value = formula(t, u, self._parameters(p))
        if value is None or jnp.size(value) != 1 or jnp.iscomplexobj(value):
            raise InputError(f"In the model {self.name!r}, {what} must give one real number.")
        return jnp.asarray(value, float).reshape(())

    def _output_values(self, t: Array, x: Sequence[Array], p: Sequence[Array]) -> list[Array]:
        return [self._value(f, f"the output {name}", t, x, p) for name, f in self._outputs.items()]

    def _impulse_times(self, t: Array, x: Sequence[Array], p: Sequence[Array]) -> list[Array]:
        return [self._value(one.at, "an impulse's time", t, x, p) for one in self._impulses]

    def _after(self, impulse: Impulse, t: Array, x: Sequence[Array], p: Any) -> list[Array]:
        return [
            self._value(impulse.new_values[name], f"an impulse's new {name}", t, x, p)
            if name in impulse.new_values
            else value
            for name, value in zip(self.states, x, strict=True)
        ]

    def _period(self, p: Sequence[Array]) -> Array:
        assert self._forcing_period is not None
        return jnp.asarray(self._forcing_period(self._parameters(p)), float)

    def _parameters(self, values: Sequence[Any]) -> arguments.Parameters:
        return arguments.Parameters(dict(zip(self.params, values, strict=True)))

    def _components(self, result: Any) -> list[Any]:
        if isinstance(result, Mapping) and result.keys() == self.states.keys():
            result = [result[name] for name in self.states]
        if result is None or isinstance(result, Mapping | str):
            found = "nothing" if result is None else f"a {type(result).__name__}"
        elif isinstance(result, tuple | list):
            shapes = [jnp.asarray(part).shape for part in result]
            if shapes == [()] * len(self.states):
                return self._real(list(result))
            found = f"{len(result)} values" + (f" of shapes {shapes}" if any(shapes) else "")
        elif jnp.atleast_1d(result).shape == (len(self.states),):
            return self._real(list(jnp.atleast_1d(result)))
        else:
            found = f"an array of shape {jnp.shape(result)}"
        raise InputError(
            f"The model {self.name!r} returns {found}, but it has {len(self.states)} states. "
            f"Return one number for each of {', '.join(self.states)}, in that order."
        )

    def _real(self, parts: list[Any]) -> list[Any]:
        if any(jnp.iscomplexobj(part) for part in parts):
            raise InputError(
                f"The model {self.name!r} returns complex numbers. "
                "Give the real and imaginary parts a state each."
            )
        return parts


class Details(NamedTuple):
    """What the other packages need of a model, beyond what its users see."""

    equations: Flat
    """The derivatives, or for a discrete model the next state."""
    period: Callable[[Sequence[Array]], Array] | None
    ranges: Mapping[str, Interval]
    notes: tuple[str, ...]
    is_bundled: bool
    ignores_case: bool
    discrete: bool
    outputs: tuple[str, ...]
    output_values: Flat
    impulse_times: Flat
    jumps: tuple[Flat, ...]
    """For each impulse, the whole state after it."""


def details_of(model: Model) -> Details:
    return Details(
        model._equations,
        model._period if model._forcing_period else None,
        model._ranges,
        model._notes,
        isinstance(model._recipe, str),
        model._ignores_case,
        model._discrete,
        tuple(model._outputs),
        model._output_values,
        model._impulse_times,
        tuple(partial(model._after, impulse) for impulse in model._impulses),
    )


def model(
    *,
    states: Mapping[str, float],
    params: Mapping[str, float] | None = None,
    populations: Sequence[str] | None = None,
    presets: Mapping[str, Mapping[str, float]] | None = None,
    descriptions: Mapping[str, str] | None = None,
    ranges: Mapping[str, tuple[float | None, float | None] | str] | None = None,
    forcing_period: float | str | Period | None = None,
    outputs: Mapping[str, str | Formula] | None = None,
    impulses: Sequence[Mapping[str, Any]] | None = None,
    discrete: bool = False,
) -> Callable[[Callable[[Any, Any, Any], Any]], Model]:
    """Turn a JAX function `f(t, u, p)` into a model.

    Args:
        states: each state's name and default start, in the order of the derivatives.
        params: each parameter's name and default value.
        populations: the states that can go extinct. Left out, they are those that nothing
            replenishes from zero, alone or as a group, and whose start is not negative.
        presets: named sets of parameter values that replace the defaults.
        descriptions: what each state or parameter means.
        ranges: each parameter's valid values, as `(low, high)` or as text like `"[0, 1)"`.
        forcing_period: the period in `t`, if the equations do not show it plainly: a number, an
            expression such as `"2*pi/omega"`, or a function of `p`.
        outputs: named quantities for the cube to hold, each an expression or a function of
            `(t, u, p)`.
        impulses: jumps, each as `{"at": 0, "set": {"x": "(1 - h)*x"}}`. At every time
            `at + n*forcing_period` after 0, these states are reassigned together.
        discrete: whether the function gives the next state, in place of the derivative.
    """
    starts, defaults = numbers(states, "state"), numbers(params, "parameter")
    if not 0 < len(starts) <= MAX_STATES:
        raise InputError(f"A model needs 1 to {MAX_STATES} states, and this has {len(starts)}.")
    if shared := starts.keys() & defaults.keys():
        raise InputError(f"{min(shared)!r} is both a state and a parameter. Rename one of them.")
    if isinstance(populations, str):
        populations = [populations]
    quantities = read_outputs(outputs or {}, starts, defaults)
    jumps = read_impulses(impulses or (), starts, defaults)
    _check_time(discrete, bool(jumps), forcing_period is not None)
    for kind, names, known in (
        ("state", populations, starts),
        ("parameter", ranges, defaults),
        ("state or parameter", descriptions, [*starts, *defaults, *quantities]),
    ):
        for name in names or ():
            if name not in known:
                raise unknown(kind, name, known)

    def decorate(function: Callable[[Any, Any, Any], Any]) -> Model:
        return Model(
            function,
            name=getattr(function, "__name__", "model"),
            states=starts,
            params=defaults,
            populations=None if populations is None else tuple(populations),
            source=_source_of(function),
            presets={
                name: numbers(values, "parameter", defaults)
                for name, values in (presets or {}).items()
            },
            descriptions=dict(descriptions or {}),
            about=inspect.getdoc(function) or "",
            _ranges={name: Interval.read(value, name) for name, value in (ranges or {}).items()},
            _forcing_period=_period_function(forcing_period, defaults),
            _outputs=quantities,
            _impulses=tuple(jumps),
            _discrete=discrete,
        )

    return decorate


def _check_time(discrete: Any, has_impulses: bool, has_period: bool) -> None:
    if not isinstance(discrete, bool):
        raise InputError(f"discrete must be true or false, not {discrete!r}.")
    if discrete and has_impulses:
        raise InputError("A discrete model takes no impulses. Write the jump in its equations.")
    if has_impulses and not has_period:
        raise InputError("Impulses repeat, so give the time between repeats as forcing_period.")


def _source_of(function: Callable[..., Any]) -> str:
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        return ""


def _period_function(period: Any, params: Mapping[str, float]) -> Period | None:
    if period is None or callable(period):
        return period
    if isinstance(period, str):
        expression = parse(period, "forcing_period")
        expression.require(params, "forcing_period")
        return lambda p: expression.evaluate(vars(p))
    value = number(period, "forcing_period")
    if value <= 0:
        raise InputError(f"forcing_period must be positive, not {value:g}.")
    return lambda _: value
