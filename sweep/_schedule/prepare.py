"""Turn a plan into what the engine takes."""

import numpy as np

from sweep._engine.kernels import Kernels
from sweep._engine.system import probe
from sweep._engine.system.system import System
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


def kernels_for(plan: Plan, system: System) -> Kernels:
    params = np.array(list(plan.params.values()), np.float64)
    return Kernels(system, params, Settings(**plan.solver.model_dump()))


def speed_notes(plan: Plan, system: System) -> list[str]:
    """Why the job cannot use the CPU's own back end, if it cannot."""
    if plan.solver.method != "auto":
        cause = f"The solver {plan.solver.method}"
    elif found := probe.obstacle(system, len(plan.params)):
        cause = f"The model's use of {found}"
    else:
        return []
    return [f"{cause} needs the XLA compiler, which on a CPU is slower to start and to run."]


def check_values(plan: Plan, system: System) -> np.ndarray:
    """The field at a few fixed points. They show a change that the model's source does not."""
    spread = np.linspace(0, 1, probe.SAMPLES)
    columns = [np.full(probe.SAMPLES, np.median(axis.values)) for axis in plan.axes]
    params, starts = plan.at(columns, probe.SAMPLES)
    x = np.where(starts == 0, 1.0, starts) * (
        0.4 + np.cos(np.arange(system.size)[:, None] + 90 * spread) ** 2
    )
    return probe.evaluate(system.equations, system.fingerprint, 7 * spread, x, params)[0][:, :4]


def require_known_method(plan: Plan) -> None:
    if plan.solver.method == "auto":
        return
    from sweep._engine.stepping.solvers import stock_solvers

    if plan.solver.method not in stock_solvers():
        raise unknown("solver method", plan.solver.method, ["auto", *stock_solvers()])


def require_known_forcing(plan: Plan) -> None:
    if plan.uses_time and plan.model._forcing_period is None:
        raise InputError(
            f"The model {plan.model.name!r} uses t, so a sweep needs its forcing_period. Add one, "
            'such as forcing_period = "2*pi/omega", beside the equations or in @sweep.model. '
            "An .ode file takes it as the comment `# sweep: forcing_period = 2*pi/omega`. "
            "If it is not periodic in t, sweep.simulate can still follow it."
        )
