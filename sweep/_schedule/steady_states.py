"""The measures R0 and turing of a job: made ready from its plan, taken, and told of."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from jax import Array

from sweep._arrays import Parameters, States
from sweep._codes import Regime
from sweep._cube.store import Cube, Record
from sweep._engine.grouping import Classifier, Results
from sweep._engine.kernels import Kernels
from sweep._engine.kinds.kind import FLOW
from sweep._engine.measures.request import Request
from sweep._engine.steady import terms
from sweep._engine.steady.reproduction import Infection
from sweep._engine.steady.turing import Diffusion, Sinks
from sweep._engine.structure import probe
from sweep._engine.structure.job import Structure
from sweep._engine.system.dynamics import Dynamics
from sweep._engine.system.equations import Equations, Scalars
from sweep._engine.system.system import System
from sweep._engine.thresholds import TRACE
from sweep._errors import InputError
from sweep._spec.model import details_of
from sweep._spec.plan import Plan
from sweep._spec.steady import Entry

NO_R0 = (
    "without the disease the model cycles, is forced or has no verdict; or infections arise from "
    "nothing; or the infected would multiply with no new infections"
)
_UNBOUNDED = (
    "ever shorter waves grow ever faster, since the diffusion matrix has an eigenvalue with a "
    "negative real part. Look at its signs, and at the strength of any cross-diffusion."
)


@dataclass(frozen=True)
class SteadyMeasures:
    structure: Structure
    infection: Infection | None
    disease_free: Structure | None
    """That of the uninfected states, if there are any."""
    diffusion: Diffusion | None
    attrs: Mapping[str, str]
    """For the cube."""

    @property
    def formulas(self) -> list[Equations]:
        both = self.infection and self.infection.named, self.diffusion and self.diffusion.entries
        return [each for each in both if each]

    @np.errstate(all="ignore")
    def take(
        self, kernels_of: Callable[[System], Kernels], swept: Parameters, x: States, found: Results
    ) -> Results:
        """`x` holds the starts, and `found` their verdicts."""
        results, params = {}, self.structure.params(swept)
        since, period = self.structure.clock.forcing(params, x)
        t, table = 2 * since + 1, probe.table(params, len(since))
        if self.infection:
            healthy, free = ~np.isin(np.arange(len(x)), self.infection.infected), np.zeros_like(x)
            rests = period == 0
            if self.disease_free:
                ends = Classifier(self.disease_free, kernels_of, Request())(swept, x[healthy])
                free[healthy], rests = (
                    ends["state_mean"],
                    rests & (ends["attractor"] == Regime.SINK),
                )
            number = self.infection.reproduction_number(t, free, table)
            results["reproduction_number"] = np.where(rests, number, np.nan)
        if self.diffusion:
            waves = np.full((2, len(t)), np.nan)
            if (rests := (found["attractor"] == Regime.SINK) & (period == 0)).any():
                parts = (
                    part.compress(rests, axis=-1) for part in (t, found["state_mean"], x, table)
                )
                waves[:, rests] = self.diffusion.fastest_waves(sinks_at(*parts))
            results["turing_growth"], results["turing_wavenumber"] = waves
        return results

    def notes(self, cube: Cube, records: Mapping[int, Record]) -> list[str]:
        unknown = unbounded = 0
        for values in filter(None, map(cube.read, records, records.values())):
            unknown += int(np.isnan(values.get("reproduction_number", 0.0)).sum())
            unbounded += int(np.isposinf(values.get("turing_growth", 0.0)).sum())
        lines = [in_words(self.attrs["new_infections"])] if self.infection else []
        lines += [f"R0 is NaN at {unknown:,} of the points. There, {NO_R0}."] * bool(unknown)
        return lines + [f"Warning: at {unbounded:,} of the points, {_UNBOUNDED}"] * bool(unbounded)


def sinks_at(t: np.ndarray, means: States, starts: States, params: np.ndarray) -> Sinks:
    """A vanished state is a trace, since the field may have no Jacobian at its zero."""
    aside = np.isnan(means) | ((means == 0) & (starts == 0) & (means != 0).any(axis=0))
    return Sinks(t, np.where(np.isnan(means) | (means == 0), TRACE, means), aside, params)


def in_words(new_infections: str) -> str:
    each = (f"{text} in {state}" for state, text in json.loads(new_infections).items())
    return f"New infections for R0: {'; '.join(each)}. To choose others, give new_infections."


def of(plan: Plan, structure: Structure) -> SteadyMeasures | None:
    if not (asked := [name for name in ("R0", "turing") if name in plan.measures]):
        return None
    if structure.dynamics != Dynamics(FLOW, structure.dynamics.equations, None):
        raise InputError(
            f"The measure {asked[0]} is for ordinary differential equations. It does not take a "
            "map, delays, impulses or resets."
        )
    infection, attrs = _infection(plan, structure) if "R0" in asked else (None, {})
    healthy = ~np.isin(list(plan.initial), details_of(plan.model).steady.infected)
    disease_free = structure.with_only(healthy) if infection and healthy.any() else None
    diffusion = diffusion_of(plan, structure) if "turing" in asked else None
    return SteadyMeasures(structure, infection, disease_free, diffusion, attrs)


def _infection(plan: Plan, structure: Structure) -> tuple[Infection, dict[str, str]]:
    steady, states, equations = (
        details_of(plan.model).steady,
        list(plan.initial),
        structure.equations,
    )
    if not steady.infected:
        raise InputError(
            'For R0, say in the model which states are infected: infected = ["E", "I"].'
        )
    infected, named = tuple(map(states.index, steady.infected)), None
    if steady.new_infections:

        def new(t: Array, x: Scalars, params: Scalars) -> Scalars:
            rows = (row for entry in steady.new_infections for row in entry.rows)
            given = dict(zip(rows, _values(steady.new_infections, t, x, params), strict=True))
            return [given.get(name, 0 * t) for name in steady.infected]

        named = Equations.of(new, len(states), len(plan.params))
        graph = named.graph
        shown = [[terms.Term(1, (root,))] * graph.uses_state[root] for root in graph.outputs]
        infection = Infection(equations, infected, (), named)
    else:
        graph = equations.graph
        infection = Infection(equations, infected, terms.candidates(graph, infected), None)
        with np.errstate(all="ignore"):
            shown = infection.rising(structure.samples.starts, structure.samples.params)
    if not any(shown):
        raise InputError(f"No term was found that makes new infections. {terms.ASK}")
    texts = {
        name: " + ".join(terms.written(graph, term, states, list(plan.params)) for term in row)
        for name, row in zip(steady.infected, shown, strict=True)
        if row
    }
    return infection, {"new_infections": json.dumps(texts, ensure_ascii=False)}


def diffusion_of(plan: Plan, structure: Structure) -> Diffusion:
    states, given = list(plan.initial), details_of(plan.model).steady.diffusion
    if not given:
        raise InputError('For turing, give the model its diffusion = { x = "d1", y = "d2" }.')
    pairs = (pair for entry in given for pair in zip(entry.rows, entry.columns, strict=True))
    places = tuple((states.index(row), states.index(column)) for row, column in pairs)
    entries = Equations.of(partial(_values, given), len(states), len(plan.params))
    if not any(entries.graph.uses_state[root] for root in entries.graph.outputs):
        params, starts = structure.samples
        matrices = np.zeros((probe.SAMPLES, len(states), len(states)))
        values = probe.values(entries, np.zeros(probe.SAMPLES), starts, params)
        rows, columns = np.transpose(places)
        matrices[:, rows, columns] = np.nan_to_num(values.T)
        rates = np.linalg.eigvals(matrices)
        if (rates.real.min(axis=1) < -1e-6 * np.abs(rates).max(axis=1)).all():
            raise InputError(f"The growth of waves has no bound: {_UNBOUNDED}")
    return Diffusion(structure.equations, entries, places)


def _values(entries: Sequence[Entry], t: Array, x: Scalars, params: Scalars) -> Scalars:
    return [value for entry in entries for value in entry.formula(t, x, params)]
