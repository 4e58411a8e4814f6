"""An ensemble's part in a run: its figures for a tile, and what the summary says of them."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from sweep._cube.store import Cube, Record
from sweep._engine.kernels import Kernels
from sweep._engine.noise.ensemble import Noisy
from sweep._engine.noise.sampling import Ensemble
from sweep._engine.noise.sde import AtZero, Noise, rules_at_zero
from sweep._engine.structure.job import Structure
from sweep._engine.system.equations import Equations
from sweep._engine.system.system import System
from sweep._spec.model import Model, details_of
from sweep._spec.plan import Plan
from sweep._spec.python.versions import while_unchanged

LEFT_OUT = (
    "The noise was left out: these are the fates of the model without it. For the risk that it "
    "brings, give an ensemble."
)


@while_unchanged
def noise_of(model: Model) -> Noise:
    noise, place = details_of(model).noise, list(model.states).index
    amplitudes = Equations.of(noise.amplitudes, len(model.states), len(model.params))
    states, processes = tuple(map(place, noise.states)), tuple(noise.processes)
    return Noise(amplitudes, states, processes, noise.is_stratonovich)


def noisy(
    plan: Plan,
    structure: Structure,
    noise: Noise,
    kernels_of: Callable[[System], Kernels],
    since: float = 0.0,
) -> Noisy:
    given = plan.ensemble
    assert given is not None
    below = tuple(given.below.get(name, math.nan) for name in plan.initial)
    ensemble = Ensemble(given.paths, since, since + given.until, below, given.seed, given.dt)
    return Noisy(structure, kernels_of, noise, ensemble)


def notes(
    plan: Plan, structure: Structure, noise: Noise | None, cube: Cube, records: Mapping[int, Record]
) -> list[str]:
    if plan.ensemble is None or noise is None:
        return [LEFT_OUT] * bool(details_of(plan.model).noise.terms)
    paths, failed, failing, coarse = plan.ensemble.paths, 0, 0, 0
    for tile, record in records.items():
        if (values := cube.read(tile, record)) is not None:
            failed += int(values["failed_paths"].sum())
            failing += int(np.count_nonzero(values["failed_paths"]))
            coarse += int(values["coarse_step"].sum())
    lines = [
        f"{_counted(paths, 'path')} at each point, until t = {plan.ensemble.until:g}. "
        f"A risk's standard error is at most {0.5 / math.sqrt(paths):.2g}.",
        *unfloored(plan, structure, noise),
    ]
    if not noise.states:
        lines.append("The model has no noise, so all the paths at a point are the same.")
    if failed:
        lines.append(
            f"Warning: {_counted(failed, 'path')} failed, at {_counted(failing, 'point')}, by "
            "blowing up, leaving the domain of the equations or running out of steps. failed_paths "
            "counts them. Any later loss is missing from risk, and final_mean and final_sd leave "
            "them out."
        )
    if coarse:
        lines.append(
            f"Warning: at {_counted(coarse, 'point')}, halving the step changes the figures by an "
            "amount that is not small beside their sampling error. coarse_step marks where, and "
            "path_step holds the step. Give the ensemble a shorter dt."
        )
    return lines


def unfloored(plan: Plan, structure: Structure, noise: Noise) -> list[str]:
    """A note on any state that would be a population, were it not for its noise."""
    params, starts = structure.samples
    swept = params[list(structure.swept)]
    passes = rules_at_zero(structure, noise, swept, starts) == AtZero.PASSES
    passes &= structure.read(swept, starts, np.zeros(starts.shape[-1]), whole=True).populations
    names = ", ".join(np.array(list(plan.initial))[passes.any(axis=1)])
    note = f"Noise may take {names} below zero. To stop it there, list it under populations."
    return [note] if names else []


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
