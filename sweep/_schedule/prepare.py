"""Turn a plan into what the engine takes."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from jax import Array

from sweep._cube.layout import ModelCheck, most_maxima
from sweep._engine.delays.iterates import delayed_map
from sweep._engine.delays.kind import delayed_flow
from sweep._engine.delays.system import Delays, Lag
from sweep._engine.kernels import Kernels
from sweep._engine.kinds.kind import FLOW, MAP, Kind
from sweep._engine.measures.request import Request
from sweep._engine.noise.sde import Noise
from sweep._engine.structure import probe
from sweep._engine.structure.job import Structure
from sweep._engine.system.conditions import varies_smoothly
from sweep._engine.system.dynamics import Dynamics, Impulses, Resets, Rule
from sweep._engine.system.equations import Equations, Scalars
from sweep._engine.system.system import System
from sweep._engine.thresholds import Settings
from sweep._errors import InputError, unknown
from sweep._spec.model import Details, Model, details_of, past_of
from sweep._spec.plan import Plan
from sweep._spec.python.versions import while_unchanged

_PATHS_IN_A_VERDICT = 16
"""So many sample paths take about as long as a point's verdict."""
_WEIGHT_OF_MAXIMA = 8


def structure_of(
    plan: Plan, populations: Sequence[str] | None = None, dynamics: Dynamics | None = None
) -> Structure:
    """With `dynamics` in place of the model's own."""
    model, listed = plan.model, plan.model.populations if populations is None else populations
    dynamics = dynamics or dynamics_of(model)
    route = dynamics.kind.route
    return (route.structure if route else Structure)(
        dynamics,
        details_of(model).period,
        plan.swept,
        None if listed is None else tuple(name in listed for name in model.states),
        probe.Samples(*plan.sample(probe.SAMPLES)),
    )


@while_unchanged
def dynamics_of(model: Model) -> Dynamics:
    details = details_of(model)
    traced = partial(Equations.of, states=len(model.states), params=len(model.params))

    def timetable(t: Array, _: Scalars, params: Scalars) -> Scalars:
        assert details.period is not None
        return [details.period(params), *details.impulse_times(t, [t] * len(model.states), params)]

    maps = tuple(map(traced, details.jumps))
    impulses = Impulses(maps, traced(timetable, states=1)) if maps else None
    equations, resets = traced(details.equations), _resets_of(details, traced)
    return Dynamics(kind_of(model), equations, impulses, resets=resets)


def _resets_of(details: Details, traced: Callable[..., Equations]) -> Resets | None:
    if not details.resets:
        return None
    conditions = traced(details.conditions)
    graph, smooth = conditions.graph, varies_smoothly(conditions.graph)
    for reset, root in zip(details.resets, graph.outputs, strict=True):
        if graph.uses_opaque[root]:
            raise InputError(
                f"{reset.when.subject} has a loop, a look-up or a special function, in which no "
                "threshold can be found. Write it with arithmetic and comparisons."
            )
        if smooth[root]:
            raise InputError(f'{reset.when.subject} is no comparison. Write it like "x >= h".')
    return Resets(
        tuple(map(traced, details.reset_jumps)),
        conditions,
        traced(details.priorities) if any(reset.priority for reset in details.resets) else None,
        tuple(Rule(each.reads_late, each.persists, each.at_start) for each in details.resets),
    )


def kind_of(model: Model) -> Kind:
    """The model must have been read, as it has in any plan."""
    is_map, n, params = details_of(model).discrete, len(model.states), len(model.params)
    if (found := past_of(model)) is None:
        return MAP if is_map else FLOW
    past, history = found
    delays = Delays(
        Equations.of(past.delayed, n + len(past.lags), params),
        tuple(Lag(*lag) for lag in past.lags),
        Equations.of(past.times, 1, params),
        Equations.of(history, n, params) if history else None,
    )
    return delayed_map(delays) if is_map else delayed_flow(delays)


def require_support(plan: Plan, structure: Structure, is_map: bool = True) -> None:
    """Refuse what the model's kind cannot do. Unless `is_map`, only a trajectory is wanted."""
    if route := structure.dynamics.kind.route:
        route.require(structure, plan.solver.method, plan.measures if is_map else None)


def request_of(plan: Plan) -> Request:
    details, outputs = details_of(plan.model), None
    if details.outputs:
        outputs = Equations.of(details.output_values, len(plan.initial), len(plan.params))
    return Request(plan.measures, most_maxima(plan), outputs)


def weight(plan: Plan) -> float:
    """A point's bulk in the engine, beside that of a small model."""
    bulk = max(1, len(plan.initial) / 3) ** 2 * (plan.starts or 1)
    bulk *= 1 + (plan.ensemble.paths / _PATHS_IN_A_VERDICT if plan.ensemble else 0)
    return bulk * (_WEIGHT_OF_MAXIMA if "maxima" in plan.measures else 1)


def kernels_for(plan: Plan, system: System) -> Kernels:
    params = np.array(list(plan.params.values()), np.float64)
    return Kernels(system, params, Settings(**plan.solver.model_dump()))


def roles(plan: Plan, structure: Structure) -> tuple[list[str], list[str]]:
    """The states that are populations at any sample of the job, and those that are left out.

    Refuses a job whose dependence on time neither ends nor repeats.
    """
    require_support(plan, structure)
    params, starts = structure.samples
    swept = params[list(structure.swept)]
    reading = structure.read(
        swept, starts, structure.clock.forcing(structure.params(swept), starts).settles_at
    )
    names = np.array(list(plan.initial))
    return names[reading.populations.any(axis=1)].tolist(), names[
        reading.left_out.any(axis=1)
    ].tolist()


def end_of_stimulus(plan: Plan) -> float:
    """For a plan of one point. Zero if it has no stimulus."""
    start = np.array(list(plan.initial.values()))[:, None]
    return float(
        structure_of(plan)
        .clock.forcing([*map(np.array, plan.params.values())], start)
        .settles_at[0]
    )


def speed_notes(plan: Plan, structure: Structure) -> list[str]:
    """Why the job cannot use the CPU's own back end, if it cannot."""
    if plan.solver.method != "auto" and not structure.dynamics.stepping.is_exact:
        cause = f"The solver {plan.solver.method}"
    elif found := probe.obstacle(structure.equations, structure.samples.params):
        cause = f"The model's use of {found}"
    else:
        return []
    return [f"{cause} needs the XLA compiler, which on a CPU is slower to start and to run."]


def check_values(
    plan: Plan,
    structure: Structure,
    request: Request,
    noise: Noise | None = None,
    more: Sequence[Equations] = (),
) -> ModelCheck:
    """What shows a change in the model that its source does not. `more` serve measures only."""
    spread = np.linspace(0, 1, probe.SAMPLES)
    columns = [np.full(probe.SAMPLES, np.median(axis.values)) for axis in plan.axes]
    params, starts = plan.at(columns, probe.SAMPLES)
    x = np.where(starts == 0, 1.0, starts) * (
        0.4 + np.cos(np.arange(len(starts))[:, None] + 90 * spread) ** 2
    )
    values = probe.evaluate(structure.equations, 7 * spread, x, params)[0][:, :4]
    parts = (
        structure.equations,
        structure.clock.declared,
        structure.dynamics.impulses and structure.dynamics.impulses.timetable,
        *(route.delays.parts if (route := structure.dynamics.kind.route) else ()),
        request.outputs,
        noise and noise.amplitudes,
    )
    hashes = [part.identity for part in parts if part] + [f"+{part.identity}" for part in more]
    return ModelCheck(values, " ".join(hashes))


def require_known_method(plan: Plan) -> None:
    if plan.solver.method == "auto":
        return
    from sweep._engine.stepping.solvers import stock_solvers

    if plan.solver.method not in stock_solvers():
        raise unknown("solver method", plan.solver.method, ["auto", *stock_solvers()])
