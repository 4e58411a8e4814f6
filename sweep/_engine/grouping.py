"""Classify the points of a job, each with the structure that holds at it."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import Flags, Floats, Parameters, States
from sweep._codes import Regime
from sweep._engine.classify import classify, classify_and_locate
from sweep._engine.kernels import Kernels
from sweep._engine.measures.attractors import Attractors
from sweep._engine.measures.request import Request, on_attractors
from sweep._engine.measures.transient import with_transients
from sweep._engine.structure import probe
from sweep._engine.structure.job import Group, Structure
from sweep._engine.system.equations import Equations, Scalars
from sweep._engine.system.system import System
from sweep._engine.transient.opening import after_opening_resets
from sweep._engine.transient.stimulus import through_stimulus
from sweep._engine.verdicts import NO_ATTRACTOR, Verdicts

Results = dict[str, np.ndarray]
"""The cube's variables, with the points on the last axis."""
Survey = Callable[[Kernels, Floats, Floats, Verdicts], Results]
"""More results for points whose verdicts are known."""
_BY_STATE = {"extinct": False, "state_min": np.nan, "state_max": np.nan, "state_mean": np.nan}
_MEASURED_BY_STATE = {"peaks": -1, "maxima": np.nan, "spectrum": np.nan}
_OF_OUTPUTS = ("output_min", "output_max", "output_mean")
_AT_A_STANDSTILL = 1e-12


class Classifier:
    def __init__(
        self,
        structure: Structure,
        kernels_of: Callable[[System], Kernels],
        request: Request,
        survey: Survey | None = None,
    ) -> None:
        self.structure, self.kernels_of, self.request, self.survey = (
            structure,
            kernels_of,
            request,
            survey,
        )

    def of(self, structure: Structure) -> "Classifier":
        return Classifier(structure, self.kernels_of, self.request, self.survey)

    @np.errstate(all="ignore")
    def __call__(self, swept: Parameters, starts: States) -> Results:
        if route := self.structure.dynamics.kind.route:
            return route.results(self, swept, starts)
        starts = after_opening_resets(self.structure, self.kernels_of, swept, starts)
        results = self._after_any_stimulus(swept, starts)
        if not self.structure.dynamics.resets:
            del results["resets"]
        if "transient" in self.request.names:
            results = with_transients(self.structure, self.kernels_of, swept, starts, results)
        return results

    def _after_any_stimulus(self, swept: Parameters, starts: States) -> Results:
        since = self.structure.clock.forcing(self.structure.params(swept), starts).settles_at
        if not since.any():
            return self._in_groups(swept, starts, since)
        starts, steps, lost = starts.copy(), np.zeros(len(since), np.int64), []
        waiting = np.flatnonzero(since > 0)
        for group in self.structure.groups(
            swept[:, waiting], starts[:, waiting], 0 * since[waiting], whole=True, presume=False
        ):
            points = waiting[group.points]
            kernels = self.kernels_of(group.system)
            ends, verdicts = through_stimulus(
                kernels, swept[:, points], starts[:, points], since[points]
            )
            starts[:, points], steps[points] = ends, verdicts.steps
            lost.append((points, verdicts))
        results = self._in_groups(swept, starts, since)
        results["steps"] += steps
        for points, verdicts in lost:
            ended = verdicts.regime != Regime.PENDING
            _put(results, points[ended], {k: v[..., ended] for k, v in verdicts._asdict().items()})
            for name in results.keys() & {*_MEASURED_BY_STATE, *_OF_OUTPUTS}:
                results[name][..., points[ended]] = _MEASURED_BY_STATE.get(name, np.nan)
        return results

    def _in_groups(
        self,
        swept: Parameters,
        starts: States,
        since: Floats,
        whole: bool = False,
        presume: bool = True,
    ) -> Results:
        results: Results = {}
        for group in self.structure.groups(swept, starts, since, whole, presume):
            given = [
                part[..., group.points] if len(group.points) < len(since) else part
                for part in (swept, starts, since)
            ]
            found = self._classify(group, *given)
            if len(group.points) == len(since):
                return found
            for name, values in found.items():
                results.setdefault(name, np.empty((*values.shape[:-1], len(since)), values.dtype))
            _put(results, group.points, found)
        return results

    def _classify(self, group: Group, swept: Parameters, starts: States, since: Floats) -> Results:
        found = self._with_measures(group, swept, starts[group.kept], since)
        if not group.kept.all():
            for name, fill in (_BY_STATE | _MEASURED_BY_STATE).items():
                # A spectrum's rows are not states, so its padding goes last.
                rows = np.sort(group.kept)[::-1] if name == "spectrum" else group.kept
                found |= {name: _spread(found[name], rows, fill)} if name in found else {}
            # A total that comes to a standstill has a value worth giving, such as a final size.
            if (still := np.flatnonzero(self._stands_still(group, swept, since, found))).size:
                whole = self._to_rest(swept[:, still], starts[:, still], since[still])
                agrees = whole["regime"] == found["regime"][still]
                names = found.keys() & {*_BY_STATE, *_OF_OUTPUTS, "peaks"}
                _put(found, still[agrees], {name: whole[name][:, agrees] for name in names})
        # Under jumps a wrong sign shows at once, so nothing else speaks against the presumption.
        signs = (Regime.FAILED,) if group.system.jumps else NO_ATTRACTOR
        if group.presumes and (refuted := np.isin(found["regime"], signs)).any():
            given = swept[:, refuted], starts[:, refuted], since[refuted]
            _put(found, np.flatnonzero(refuted), self._in_groups(*given, presume=False))
        return found

    def _to_rest(self, swept: Parameters, starts: States, since: Floats) -> Results:
        """With the running totals, and with no shooting, whose leaps would leave them wrong."""

        def kernels_of(system: System) -> Kernels:
            return replace(self.kernels_of(system), loop_gate=0.0)

        plain = Classifier(self.structure, kernels_of, self.request)
        return plain._in_groups(swept, starts, since, whole=True)

    def _with_measures(
        self, group: Group, swept: Parameters, starts: States, since: Floats
    ) -> Results:
        kernels, request, measured = self.kernels_of(group.system), self.request, {}
        if request:
            if request.outputs is not None and not group.kept.all():
                request = request._replace(outputs=_of_kept_states(request.outputs, group.kept))
            verdicts, arrival = classify_and_locate(kernels, swept, starts)
            measured = on_attractors(request, Attractors(kernels, verdicts, arrival), since)
        else:
            verdicts = classify(kernels, swept, starts)
        surveyed = self.survey(kernels, swept, starts, verdicts) if self.survey else {}
        return verdicts._asdict() | surveyed | measured

    def _stands_still(
        self, group: Group, swept: Parameters, since: Floats, found: Results
    ) -> Flags:
        x, params = (
            np.nan_to_num(found["state_mean"]),
            probe.table(self.structure.params(swept), len(since)),
        )
        rate, nearby = (
            probe.evaluate(self.structure.equations, 2 * since, state, params)[0][~group.kept]
            for state in (x, np.where(x == 0, 1.0, 1.5 * x))
        )
        still = (np.abs(rate) <= _AT_A_STANDSTILL * np.abs(nearby)).all(axis=0)
        return still & (found["attractor"] == Regime.SINK)


def _of_kept_states(outputs: Equations, kept: np.ndarray) -> Equations:
    """With NaN for a running total, which has no range."""

    def function(t: Array, x: Scalars, params: Scalars) -> Scalars:
        rest = iter(x)
        return outputs(t, [next(rest) if keep else jnp.full((), np.nan) for keep in kept], params)

    return Equations.of(function, int(kept.sum()), outputs.params)


def _spread(values: np.ndarray, kept: np.ndarray, fill: Any) -> np.ndarray:
    whole = np.full((len(kept), *values.shape[1:]), fill, values.dtype)
    whole[kept] = values
    return whole


def _put(results: Results, points: np.ndarray, values: Results) -> None:
    for name, value in values.items():
        results[name][..., points] = value
