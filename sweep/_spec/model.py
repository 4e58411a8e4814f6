"""A model: a vector field with names and defaults."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from sweep._errors import InputError
from sweep._spec.arrays import Shapes, declare
from sweep._spec.assignments import Assignments
from sweep._spec.delays import Past
from sweep._spec.formulas import (
    Formula,
    Impulse,
    Reset,
    read_history,
    read_impulses,
    read_outputs,
    read_period,
)
from sweep._spec.noise import Noise, read_noise
from sweep._spec.python import arguments
from sweep._spec.python.function import UserFunction
from sweep._spec.python.reading import Flat, Variables
from sweep._spec.python.results import Derivatives
from sweep._spec.python.signature import Signature
from sweep._spec.steady import Steady, read_steady
from sweep._spec.values import Interval

MAX_STATES = 100
Period = Callable[[Any], Any]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """An ODE model. Make one with `sweep.model` or `sweep.load_model`."""

    _function: UserFunction
    name: str
    states: Mapping[str, float]
    """Each state's default start. The elements of an array have a name each, as `N[0]`."""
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
    _forcing_period: UserFunction | None = None
    _recipe: str | Mapping[str, Any] | None = None
    """What `load_model` can rebuild this model from without running anybody's code."""
    _notes: tuple[str, ...] = ()
    """Warnings from reading the model."""
    _ignores_case: bool = False
    _outputs: Mapping[str, UserFunction] = field(default_factory=dict)
    _impulses: tuple[Impulse, ...] = ()
    _discrete: bool = False
    _history: Mapping[str, UserFunction] = field(default_factory=dict)
    _assignments: Assignments = field(default_factory=dict)
    _noise: Noise = field(default_factory=Noise)
    _resets: tuple[Reset, ...] = ()
    _steady: Steady = field(default_factory=Steady)

    def __call__(self, t: Any, u: Any, p: Any = None) -> Array:
        """The derivative at state `u`. `p` holds the parameters that differ from the defaults."""
        given = vars(p) if isinstance(p, arguments.Parameters) else p or {}
        params = {**self.params, **self._parameter_shapes.flat(given)}
        x = list(u)
        if self._state_shapes.has_arrays:
            parts = (
                [u[name] for name in self._state_shapes.declared] if isinstance(u, Mapping) else x
            )
            x = [element for part in parts for element in jnp.ravel(jnp.asarray(part, float))]
        if len(x) != len(self.states):
            raise InputError(
                f"u has {len(x)} values. Give one for each of {len(self.states)} states."
            )
        return jnp.stack(self._function.afresh(t, x, list(params.values())))

    def __repr__(self) -> str:
        states, params = self._state_shapes.declared, self._parameter_shapes.declared
        return f"<model {self.name}: states {', '.join(states)}; params {', '.join(params)}>"

    @property
    def _state_shapes(self) -> Shapes:
        return self._function.variables.states

    @property
    def _parameter_shapes(self) -> Shapes:
        return self._function.variables.params

    def _equations(self, t: Array, x: Sequence[Array], p: Sequence[Any]) -> list[Array]:
        return self._function(t, x, p)

    def _output_values(self, t: Array, x: Sequence[Array], p: Sequence[Array]) -> list[Array]:
        return [output(t, x, p)[0] for output in self._outputs.values()]

    def _impulse_times(self, t: Array, x: Sequence[Array], p: Sequence[Array]) -> list[Array]:
        return [impulse.at(t, x, p)[0] for impulse in self._impulses]

    def _conditions(self, t: Array, x: Sequence[Array], p: Sequence[Array]) -> list[Array]:
        return [reset.when(t, x, p)[0] for reset in self._resets]

    def _priorities(self, t: Array, x: Sequence[Array], p: Sequence[Array]) -> list[Array]:
        return [r.priority(t, x, p)[0] if r.priority else 0 * t - jnp.inf for r in self._resets]

    def _after(self, impulse: Impulse | Reset, t: Array, x: Sequence[Array], p: Any) -> list[Array]:
        return self._with(impulse.new_values, t, x, p)

    def _with(
        self, changes: Mapping[str, Flat], t: Array, x: Sequence[Array], p: Any
    ) -> list[Array]:
        after = dict(zip(self.states, x, strict=True))
        for name, new in changes.items():
            after.update(zip(self._state_shapes.find(name), new(t, x, p), strict=True))
        return list(after.values())

    def _period(self, p: Sequence[Array]) -> Array:
        assert self._forcing_period is not None
        return self._forcing_period(0.0, list(self.states.values()), p)[0]


def within(model: Model, call: Callable[..., Any]) -> Model:
    """`model`, with each of its functions run as `call(function, *args)`."""

    def one(function: UserFunction) -> UserFunction:
        return replace(function, within=call)

    def each(functions: Mapping[str, UserFunction]) -> dict[str, UserFunction]:
        return {name: one(function) for name, function in functions.items()}

    return replace(
        model,
        _function=one(model._function),
        _forcing_period=model._forcing_period and one(model._forcing_period),
        _outputs=each(model._outputs),
        _noise=model._noise.changed(one),
        _history=each(model._history),
        _steady=model._steady.changed(one),
        _impulses=tuple(Impulse(one(at), each(new)) for at, new in model._impulses),
        _resets=tuple(
            reset._replace(when=one(reset.when), new_values=each(reset.new_values))
            for reset in model._resets
        ),
    )


def past_of(model: Model) -> tuple[Past, Flat | None] | None:
    """If it has delays: what it reads earlier, and its history from its start, if it has one."""
    past, history = model._function.past, model._history
    return (
        (past, partial(model._with, history) if history else None) if past and past.lags else None
    )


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
    noise: Noise
    steady: Steady
    outputs: tuple[str, ...]
    output_values: Flat
    impulse_times: Flat
    jumps: tuple[Flat, ...]
    """For each impulse, the whole state after it."""
    assigned: frozenset[str]
    """The parameters and states whose values or starts are made from others."""
    resets: tuple[Reset, ...]
    reset_jumps: tuple[Flat, ...]
    conditions: Flat
    priorities: Flat


def details_of(model: Model) -> Details:
    return Details(
        model._equations,
        model._period if model._forcing_period else None,
        model._ranges,
        model._notes,
        isinstance(model._recipe, str),
        model._ignores_case,
        model._discrete,
        model._noise,
        model._steady,
        tuple(model._outputs),
        model._output_values,
        model._impulse_times,
        tuple(partial(model._after, impulse) for impulse in model._impulses),
        frozenset(model._assignments),
        model._resets,
        tuple(partial(model._after, reset) for reset in model._resets),
        model._conditions,
        model._priorities,
    )


def model(
    *,
    states: Mapping[str, Any],
    params: Mapping[str, Any] | None = None,
    populations: Sequence[str] | None = None,
    presets: Mapping[str, Mapping[str, Any]] | None = None,
    descriptions: Mapping[str, str] | None = None,
    ranges: Mapping[str, tuple[float | None, float | None] | str] | None = None,
    forcing_period: float | str | Formula | None = None,
    outputs: Mapping[str, str | Formula] | None = None,
    impulses: Sequence[Mapping[str, Any]] | None = None,
    discrete: bool = False,
    noise: Mapping[str, Any] | None = None,
    calculus: str = "ito",
    history: Mapping[str, float | str | Formula] | None = None,
    infected: Sequence[str] | None = None,
    new_infections: Mapping[str, str | Formula] | None = None,
    diffusion: Mapping[str, Any] | None = None,
) -> Callable[[Callable[..., Any]], Model]:
    """Turn a function into a model: `f(t, u, p)`, `f(t, y, K, m)` or `f(y, t, K, m)`.

    It may use NumPy, `math`, JAX and `if`.

    Args:
        states: each state's name and default start, in the order of the derivatives. A start
            may be an array, whose elements are named as `N[0]`.
        params: each parameter's name and default value, a number or an array. Those that have a
            default in the function's signature may be left out.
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
            `at + n*forcing_period` after 0, these states are reassigned together. With
            `"when": "x >= h"` in place of `at`, that happens whenever the condition turns true.
        discrete: whether the function gives the next state, in place of the derivative.
        noise: for some states, the g of `dx = f dt + g dW`: an expression or a function of
            `(t, u, p)`. Each has its own Wiener process, unless it is given as `{"W1": g}`.
        calculus: how to read the noise, `"ito"` or `"stratonovich"`.
        history: the states before the start, for a function that reads `u(t - p.tau)`. Each is a
            number, an expression or a function of `(t, u, p)`. Left out, it is the start.
        infected: for the measure `R0`, the states that carry the disease.
        new_infections: their new infections, if not those that are read from the equations.
        diffusion: for the measure `turing`, each state's coefficient. With cross-diffusion, its
            row of the matrix, as `{"x": "-chi*y", "y": "d2"}`.
    """
    state_shapes, starts = declare(states, "state")
    if not 0 < len(starts) <= MAX_STATES:
        raise InputError(f"A model needs 1 to {MAX_STATES} states, and this has {len(starts)}.")
    declared = declare(params, "parameter")[0].declared
    _check_time(discrete, bool(impulses))

    def decorate(function: Callable[..., Any]) -> Model:
        name = getattr(function, "__name__", "model")
        subject = f"The model {name!r}"
        signature = Signature(function, subject, state_shapes, declared, discrete)
        signature.refuse_idle(any((outputs, impulses, forcing_period, noise, history, diffusion)))
        shapes, defaults = declare({**(params or {}), **signature.defaults()}, "parameter")
        if shared := state_shapes.names.keys() & shapes.names.keys():
            raise InputError(
                f"{min(shared)!r} is both a state and a parameter. Rename one of them."
            )
        variables = Variables(
            state_shapes, shapes, [*starts.values()], [*defaults.values()], discrete
        )
        quantities = read_outputs(outputs or {}, variables)
        jumps = read_impulses(impulses or (), variables)
        if noise and any(isinstance(jump, Reset) for jump in jumps):
            raise InputError(
                "Noise together with resets that the state triggers is not supported. Leave out "
                "the noise, or the impulses that have `when`."
            )
        timed = tuple(jump for jump in jumps if isinstance(jump, Impulse))
        if timed and forcing_period is None:
            raise InputError("Impulses repeat, so give the time between repeats as forcing_period.")
        everything = {**state_shapes.declared, **shapes.declared, **dict.fromkeys(quantities, ())}
        return Model(
            UserFunction(
                function, subject, signature, variables, Derivatives(subject, state_shapes)
            ),
            name=name,
            states=starts,
            params=defaults,
            populations=_populations(populations, state_shapes),
            source=_source_of(function),
            presets={name: shapes.read(values) for name, values in (presets or {}).items()},
            descriptions=Shapes("state or parameter", everything).spread(descriptions or {}),
            about=inspect.getdoc(function) or "",
            _ranges={k: Interval.read(v, k) for k, v in shapes.spread(ranges or {}).items()},
            _forcing_period=read_period(forcing_period, variables),
            _outputs=quantities,
            _impulses=timed,
            _resets=tuple(jump for jump in jumps if isinstance(jump, Reset)),
            _discrete=discrete,
            _noise=read_noise({} if noise is None else noise, calculus, variables, discrete),
            _history=read_history(history or {}, variables),
            _steady=read_steady(infected, new_infections, diffusion, variables),
        )

    return decorate


def _populations(given: Sequence[str] | None, states: Shapes) -> tuple[str, ...] | None:
    if given is None:
        return None
    names = [given] if isinstance(given, str) else given
    return tuple(element for name in names for element in states.find(name))


def _check_time(discrete: Any, has_impulses: bool) -> None:
    if not isinstance(discrete, bool):
        raise InputError(f"discrete must be true or false, not {discrete!r}.")
    if discrete and has_impulses:
        raise InputError("A discrete model takes no impulses. Write the jump in its equations.")


def _source_of(function: Callable[..., Any]) -> str:
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        return ""
