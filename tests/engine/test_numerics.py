"""The engine's solvers and small-matrix routines, against the libraries that they stand in for."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from helpers import names
from numpy.testing import assert_allclose
from zoo import RM, RM_PERIOD_AT_K4, XY

import sweep
from sweep._engine import linalg
from sweep._engine.stepping.solvers import Rodas4, UnrolledTsit5
from sweep._engine.system.exponential import exp
from sweep._engine.system.factoring import with_quotients

TERM = diffrax.ODETerm(
    lambda t, y, mu: jnp.stack([y[1], mu * (1 - y[0] ** 2) * y[1] - y[0] + jnp.sin(t)])
)


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


def one_step(solver, h):
    y0 = jnp.array([1.0, 0.5])
    state = solver.init(TERM, 0.3, 0.3 + h, y0, 1.0)
    return solver.step(TERM, 0.3, 0.3 + h, y0, 1.0, state, False)


@pytest.mark.quick
def test_unrolled_tsit5_takes_the_step_of_diffrax():
    ours, theirs = one_step(UnrolledTsit5(), 0.2), one_step(diffrax.Tsit5(), 0.2)
    assert_allclose(ours[0], theirs[0], rtol=1e-14)
    assert_allclose(ours[1], theirs[1], rtol=1e-8)


@pytest.mark.quick
def test_rodas_has_order_four_and_dense_output_of_order_three():
    errors = []
    for h in (0.04, 0.02):
        y1, _, dense, *_ = one_step(Rodas4(), h)
        middle = Rodas4.interpolation_cls(t0=0.0, t1=1.0, **dense).evaluate(0.5)
        exact = [one_step(UnrolledTsit5(), length)[0] for length in (h, h / 2)]
        errors.append([np.abs(y1 - exact[0]).max(), np.abs(middle - exact[1]).max()])
    assert_allclose(np.log2(np.divide(*errors)), [5, 4], atol=0.4)


@pytest.mark.slow
def test_rodas_agrees_with_kvaerno_on_a_stiff_problem():
    control = diffrax.PIDController(1e-8, 1e-8)
    ends = [
        diffrax.diffeqsolve(
            TERM, solver, 0, 50, 1e-3, jnp.array([2.0, 0.0]), 1e3, stepsize_controller=control
        ).ys
        for solver in (Rodas4(), diffrax.Kvaerno5())
    ]
    assert_allclose(*ends, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["Dopri5", "Kvaerno5"])
def test_a_named_diffrax_solver_gives_the_same_verdicts(method):
    cube = sweep.run(
        {"equations": RM, "initial": XY}, {"K": [0.5, 2, 4]}, solver={"method": method}
    )
    assert list(names(cube.regime)) == ["extinction", "sink", "limit_cycle"]
    assert_allclose(cube.period[-1], RM_PERIOD_AT_K4, rtol=1e-4)


@pytest.mark.quick
def test_exp_is_exact_to_rounding():
    z = np.random.default_rng(0).uniform(-330, 700, 10_000)
    assert_allclose(jax.jit(exp)(z), np.exp(z), rtol=1e-15)


@pytest.mark.quick
def test_quotients_equal_the_division_that_they_avoid():
    def field(t, u, p):
        x, y, _ = u
        return [
            x * (1 - x) - p[0] * x**2 * y / (1 + x),
            -(y * x) / 2 + jnp.sin(y),
            jnp.asarray(3.0),
        ]

    u = list(jnp.array([0.3, 0.7, 1.1]))
    f, quotients = with_quotients(field, jnp.zeros(()), u, [jnp.asarray(2.0)])
    assert_allclose(f, field(0, u, [2.0]), rtol=1e-15)
    assert_allclose(quotients, np.divide(f, u), rtol=1e-14)


@pytest.mark.parametrize("n", [1, 3, 7])
def test_small_matrix_routines_agree_with_lapack(n):
    matrices = np.random.default_rng(n).normal(size=(6, n, n))
    matrices[0, 0, 0] *= n == 1  # needs a row swap
    inverses, signs = jax.vmap(linalg.eliminate, (0, None))(matrices, np.eye(n))
    assert_allclose(inverses, np.linalg.inv(matrices), atol=1e-10)
    assert_allclose(signs, np.sign(np.linalg.det(matrices)))
    eigenvalues = np.linalg.eigvals(matrices)
    leading = jax.vmap(lambda matrix: linalg.dominant(matrix, 30))(matrices)
    assert_allclose(leading.log_modulus, np.log(abs(eigenvalues).max(1)), atol=1e-7)

    stable = matrices - (eigenvalues.real.max(axis=1) + 0.1)[:, None, None] * np.eye(n)
    forms = jax.vmap(lambda matrix: linalg.lyapunov_form(*linalg.short_flow(matrix), 46))(stable)
    for form, matrix in zip(forms, stable, strict=True):
        exact = scipy.linalg.solve_continuous_lyapunov(matrix.T, -np.eye(n))
        assert_allclose(form, exact, atol=1e-3 * abs(exact).max())
