"""Resets that fire at the start itself, as SBML's do if their trigger's initial value is false."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import Parameters, States
from sweep._engine.events.resets import fire, has_no_end
from sweep._engine.kernels import Kernels
from sweep._engine.records import Shared
from sweep._engine.structure.job import Structure
from sweep._engine.system.field import Field
from sweep._engine.system.system import System


def after_opening_resets(
    structure: Structure,
    kernels_of: Callable[[System], Kernels],
    swept: Parameters,
    starts: States,
    t: float = 0.0,
) -> States:
    """The starts once those have fired. NaN if they trigger each other without end."""
    resets = structure.dynamics.resets
    if not resets or not any(rule.at_start for rule in resets.rules):
        return starts
    opened, times = starts.copy(), np.full(starts.shape[-1], t)
    for points, system, *_ in structure.groups(swept, starts, times, whole=True, presume=False):
        given = swept[:, points], times[points], system.to_working(starts[:, points])
        w = kernels_of(system).run("opening", given, partial(_opened, system))
        opened[:, points] = np.where(w == given[2], starts[:, points], system.from_working(w))
    return opened


def _opened(system: System, shared: Shared, point: tuple[Array, Array, Array]) -> Array:
    assert system.resets is not None
    swept, t, w = point
    field, held = Field(system, shared.params, swept), [not r.at_start for r in system.resets.rules]
    jump, count = fire(field, t[None], w[None], jnp.array(held))
    return jnp.where(jump.stands & ~has_no_end(field, count), jump.w[0], np.nan)
