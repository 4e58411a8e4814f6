"""Two diffrax solvers in plain arithmetic.

Both work in `diffrax.diffeqsolve` too. They exist for speed: diffrax's own Runge-Kutta code loops
over stages through buffers, and its implicit solvers call LAPACK.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
from jax import Array

from sweep._engine.linalg import eye, inverse_without_pivoting, jacobian

Step = tuple[Array, Array, dict[str, Array], Array, Any]


def _combine(weights: Iterable[float], stages: Sequence[Array]) -> Array:
    pairs = zip(weights, stages, strict=True)
    return reduce(jax.lax.add, (jax.lax.mul(stage, float(w)) for w, stage in pairs if w))


class SlopeSolver(diffrax.AbstractAdaptiveSolver):
    """A solver whose state is the slope at the step's start."""

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = (
        diffrax.ThirdOrderHermitePolynomialInterpolation
    )

    def init(self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any) -> Array:
        return self.func(terms, t0, y0, args)

    def func(self, terms: Any, t0: Any, y0: Array, args: Any) -> Array:
        return terms.vf(t0, y0, args)


class UnrolledTsit5(SlopeSolver):
    """diffrax's Tsit5 tableau, with its stages written out."""

    def order(self, terms: Any) -> int:
        return 5

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any, solver_state: Any, made_jump: Any
    ) -> Step:
        tableau, h = diffrax.Tsit5.tableau, t1 - t0
        slopes = [solver_state]
        for row, fraction in zip(tableau.a_lower, tableau.c, strict=True):
            y1 = y0 + h * _combine(row, slopes)
            slopes.append(terms.vf(t0 + float(fraction) * h, y1, args))
        dense = {"y0": y0, "y1": y1, "k0": h * slopes[0], "k1": h * slopes[-1]}
        error = h * _combine(tableau.b_error, slopes)
        return y1, error, dense, slopes[-1], diffrax.RESULTS.successful


# RODAS, from Hairer and Wanner, Solving Ordinary Differential Equations II, section VI.4.
_GAMMA = 0.25
_FIFTH = (1.221224509226641, 6.019134481288629, 12.53708332932087, -0.6878860361058950)
_A = (
    (1.544,),
    (0.9466785280815826, 0.2557011698983284),
    (3.314825187068521, 2.896124015972201, 0.9986419139977817),
    _FIFTH,
    (*_FIFTH, 1.0),
)
_C = (
    (-5.6688,),
    (-2.430093356833875, -0.2063599157091915),
    (-0.1073529058151375, -9.594562251023355, -20.47028614809616),
    (7.496443313967647, -10.24680431464352, -33.99990352819905, 11.70890893206160),
    (8.083246795921522, -7.981132988064893, -31.52159432874371, 16.31930543123136,
     -6.058818238834054),
)  # fmt: skip
_TIMES = (0.386, 0.21, 0.63, 1.0, 1.0)
_DRIFTS = (-0.1043, 0.1035, -0.0362, 0.0, 0.0)
_BEND = (10.12623508344586, -7.487995877610167, -34.80091861555747, -7.992771707568823,
         1.025137723295662)  # fmt: skip
_TWIST = (-0.6762803392801253, 6.087714651678606, 16.43084320892478, 24.76722511418386,
          -6.594389125716872)  # fmt: skip


class Rodas4(SlopeSolver):
    """A linearly implicit, L-stable method of order 4, for stiff points."""

    def order(self, terms: Any) -> int:
        return 4

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Array, args: Any, solver_state: Any, made_jump: Any
    ) -> Step:
        h, t0 = t1 - t0, jnp.asarray(t0, y0.dtype)
        slope, matrix = jacobian(lambda y: terms.vf(t0, y, args), y0)
        drift = h * jax.jvp(lambda t: terms.vf(t, y0, args), (t0,), (jnp.ones_like(t0),))[1]
        # A poor pivot shows in the error, and a shorter step strengthens the diagonal.
        resolvent = inverse_without_pivoting(eye(matrix) / (_GAMMA * h) - matrix)
        stages = [resolvent @ (slope + _GAMMA * drift)]
        for a, c, fraction, weight in zip(_A, _C, _TIMES, _DRIFTS, strict=True):
            y = y0 + _combine(a, stages)
            push = terms.vf(t0 + fraction * h, y, args) + _combine(c, stages) / h + weight * drift
            stages.append(resolvent @ push)
        y1 = y + stages[-1]
        # The field's own value would magnify the error in a stiff state, so slopes come from
        # the method's dense output.
        chord = _combine((*_A[-1], 1.0), stages)
        bend, twist = _combine(_BEND, stages[:5]), _combine(_TWIST, stages[:5])
        k0, k1 = chord + bend, chord - bend - twist
        dense = {"y0": y0, "y1": y1, "k0": k0, "k1": k1}
        return y1, stages[-1], dense, k1 / h, diffrax.RESULTS.successful


def stock_solvers() -> list[str]:
    """The names of diffrax's adaptive Runge-Kutta solvers for one ODE term."""
    return [
        name
        for name, value in vars(diffrax).items()
        if isinstance(value, type)
        and issubclass(value, diffrax.AbstractERK | diffrax.AbstractDIRK)
        and not name.startswith("Abstract")
    ]


def by_name(name: str) -> diffrax.AbstractSolver:
    """One of the two solvers here, or a stock one."""
    if name in ("explicit", "implicit"):
        return UnrolledTsit5() if name == "explicit" else Rodas4()
    return getattr(diffrax, name)(scan_kind="lax")


def is_implicit(name: str) -> bool:
    return isinstance(by_name(name), Rodas4 | diffrax.AbstractImplicitSolver)
