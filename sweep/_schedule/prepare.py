"""Turn a plan into what the engine takes."""

from typing import Any

import numpy as np

from sweep._engine import probe
from sweep._engine.kernels import Kernels
from sweep._engine.system import System
from sweep._engine.thresholds import Settings
from sweep._errors import InputError, unknown
from sweep._spec.plan import Plan


def system_of(plan: Plan) -> System:
    model = plan.model
    declared = model.populations
    return probe.describe(
        model._equations,
        model._period if plan.uses_time and model._forcing_period else None,
        plan.swept,
        None if declared is None else tuple(name in declared for name in model.states),
        probe.Samples(*plan.sample(probe.SAMPLES)),
    )


def kernels_for(plan: Plan, system: System, device: Any) -> Kernels:
    if plan.solver.method != "auto":
        from sweep._engine.solvers import stock_solvers

        if plan.solver.method not in stock_solvers():
            raise unknown("solver method", plan.solver.method, ["auto", *stock_solvers()])
    params = np.array(list(plan.params.values()), np.float64)
    return Kernels(system, params, Settings(**plan.solver.model_dump()), device)


def require_known_forcing(plan: Plan) -> None:
    if plan.uses_time and plan.model._forcing_period is None:
        raise InputError(
            f"The model {plan.model.name!r} uses t, so a sweep needs its forcing_period. Add one, "
            'such as forcing_period = "2*pi/omega", beside the equations or in @sweep.model. '
            "If it is not periodic in t, sweep.simulate can still follow it."
        )
