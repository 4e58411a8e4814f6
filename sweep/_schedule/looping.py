"""The structure of a single point, kept for the next call of a loop over parameters or starts."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from sweep._engine.structure.job import Structure
from sweep._engine.structure.region import Region, region_of, uniform_over
from sweep._schedule import prepare
from sweep._spec.model import Model
from sweep._spec.plan import Plan
from sweep._spec.python.versions import while_unchanged

_KEPT_REGIONS = 256


def structure_at(plan: Plan) -> Structure:
    """For a plan of one point, whose trajectory is wanted with every state."""
    params, start = (np.array([*table.values()], float) for table in (plan.params, plan.initial))
    region = region_of(params, start)
    return (region and _by_region(plan.model)(region)) or prepare.structure_of(plan)


@while_unchanged
def _by_region(model: Model) -> Callable[[Region], Structure | None]:
    names = model.populations
    listed = None if names is None else tuple(name in names for name in model.states)
    dynamics = prepare.dynamics_of(model)
    if dynamics.kind.route:  # it reads its own structure
        return lambda _: None
    return lru_cache(_KEPT_REGIONS)(lambda region: uniform_over(region, dynamics, listed))
