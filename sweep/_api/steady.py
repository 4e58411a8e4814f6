"""What `explain` says of a point's R0 and of its waves."""

import textwrap
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import xarray as xr

from sweep._api import provenance
from sweep._backend.task import numerics
from sweep._engine.steady.turing import scanned_range
from sweep._plot.quantities import stored
from sweep._schedule import prepare, steady_states
from sweep._spec.job_file import point_plan
from sweep._spec.loading import ModelLike
from sweep._spec.plan import Changes

_SAMPLES, _STILL = 600, 1e-9


class Dispersion(NamedTuple):
    wavenumbers: np.ndarray
    growth: np.ndarray
    frequency: float
    """That of the fastest wave, in radians."""


def _figure(point: xr.Dataset, name: str) -> float | None:
    return next((float(point[each]) for each in stored(point, name)), None)


def dispersion_of(point: xr.Dataset, given: ModelLike | None) -> Dispersion | None:
    """None if the point has no waves, or its model is not to be had."""
    growth, fastest = _figure(point, "turing_growth"), _figure(point, "turing_wavenumber")
    if growth is None or fastest is None or np.isnan(growth):
        return None
    if (model := provenance.model_of(point, given)) is None:
        return None
    params, initial = provenance.point_of(point)
    plan = point_plan(model, Changes(params=params, initial=initial))
    table, start = plan.at([], 1)
    t = np.array([2 * prepare.end_of_stimulus(plan) + 1])
    sink = steady_states.sinks_at(t, point.state_mean.values[:, None], start, table)
    diffusion = steady_states.diffusion_of(plan, prepare.structure_of(plan))
    jacobian, spread = (matrix[..., 0] for matrix in diffusion.matrices(sink))
    with numerics():
        _, first, last = map(float, scanned_range(jnp.asarray(jacobian), jnp.asarray(spread)))
    k = np.exp(np.linspace(first, last, _SAMPLES) / 2)
    k = np.append(k, min(fastest, k[-1]))
    values = np.linalg.eigvals(jacobian - k[:, None, None] ** 2 * spread)
    leading = values[np.arange(len(k)), values.real.argmax(axis=1)]
    frequency = abs(leading[-1].imag) * (abs(leading[-1].imag) > _STILL * abs(values[-1]).max())
    return Dispersion(k[:-1], leading.real[:-1], float(frequency))


def describe_steady_states(point: xr.Dataset, waves: Dispersion | None) -> list[str]:
    sentences = []
    if (number := _figure(point, "reproduction_number")) is not None:
        if np.isnan(number):
            sentences.append(f"There is no R0 here: {steady_states.NO_R0}.")
        else:
            fate = "invades" if number > 1 else "cannot invade"
            sentences.append(f"R0 is {number:.6g}, so when rare the disease {fate}.")
        sentences.append(steady_states.in_words(point.attrs["new_infections"]))
    growth, k = _figure(point, "turing_growth"), _figure(point, "turing_wavenumber")
    if growth is not None and k is not None and not np.isnan(growth):
        sentences.append(_of_waves(growth, k, waves))
    return textwrap.wrap(" ".join(sentences), 88)


def _of_waves(growth: float, k: float, waves: Dispersion | None) -> str:
    if growth <= 0:
        return (
            f"With diffusion no pattern forms: the fastest wave has the growth rate {growth:.3g}."
        )
    if np.isinf(k):
        bound = "without bound" if np.isinf(growth) else f"towards the rate {growth:.3g}"
        return f"With diffusion, ever shorter waves grow ever faster, {bound}."
    kind = "a pattern"
    if waves is not None:
        moving = waves.frequency > 0
        kind = (
            f"a wave of period {2 * np.pi / waves.frequency:.3g}"
            if moving
            else "a stationary pattern"
        )
    return (
        f"With diffusion the sink is unstable, to {kind}. It grows fastest, at the rate "
        f"{growth:.3g}, with the wavenumber {k:.4g} (a wavelength of {2 * np.pi / k:.4g})."
    )
