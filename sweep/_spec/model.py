"""A model: a vector field with names and defaults."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._errors import InputError, unknown
from sweep._spec import arguments
from sweep._spec.expressions import parse
from sweep._spec.values import Interval, number, numbers

MAX_STATES = 100
Period = Callable[[Any], Any]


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

    equations: Callable[[Array, Sequence[Array], Sequence[Array]], Sequence[Array]]
    period: Callable[[Sequence[Array]], Array] | None
    ranges: Mapping[str, Interval]
    notes: tuple[str, ...]
    is_bundled: bool
    ignores_case: bool


def details_of(model: Model) -> Details:
    return Details(
        model._equations,
        model._period if model._forcing_period else None,
        model._ranges,
        model._notes,
        isinstance(model._recipe, str),
        model._ignores_case,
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
    """
    starts, defaults = numbers(states, "state"), numbers(params, "parameter")
    if not 0 < len(starts) <= MAX_STATES:
        raise InputError(f"A model needs 1 to {MAX_STATES} states, and this has {len(starts)}.")
    if shared := starts.keys() & defaults.keys():
        raise InputError(f"{min(shared)!r} is both a state and a parameter. Rename one of them.")
    if isinstance(populations, str):
        populations = [populations]
    for kind, names, known in (
        ("state", populations, starts),
        ("parameter", ranges, defaults),
        ("state or parameter", descriptions, starts | defaults),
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
        )

    return decorate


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
