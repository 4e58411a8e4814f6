"""Classify the points of a job, each with the structure that holds at it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sweep._codes import Regime
from sweep._engine.kernels import Kernels
from sweep._engine.structure import probe
from sweep._engine.structure.job import Group, Job
from sweep._engine.system.system import System
from sweep._engine.transient.stimulus import through_stimulus

Values = Any
Results = dict[str, np.ndarray]
"""The cube's variables, with the points on the last axis."""
Method = Callable[[Kernels, Values, Values], Results]
_BY_STATE = {"extinct": False, "state_min": np.nan, "state_max": np.nan, "state_mean": np.nan}
_NO_VERDICT = (Regime.UNDECIDED, Regime.FAILED, Regime.DIVERGED)
_AT_A_STANDSTILL = 1e-12


class Classifier:
    def __init__(self, job: Job, kernels_of: Callable[[System], Kernels], method: Method) -> None:
        self.job, self.kernels_of, self.method = job, kernels_of, method

    @np.errstate(all="ignore")
    def __call__(self, swept: Values, starts: Values) -> Results:
        since = self.job.clock.forcing(self.job.params(swept), starts).settles_at
        if not since.any():
            return self._in_groups(swept, starts, since)
        starts, steps, lost = starts.copy(), np.zeros(len(since), np.int64), []
        waiting = np.flatnonzero(since > 0)
        for group in self.job.groups(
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
        return results

    def _in_groups(
        self,
        swept: Values,
        starts: Values,
        since: Values,
        whole: bool = False,
        presume: bool = True,
    ) -> Results:
        results: Results = {}
        for group in self.job.groups(swept, starts, since, whole, presume):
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

    def _classify(self, group: Group, swept: Values, starts: Values, since: Values) -> Results:
        found = self.method(self.kernels_of(group.system), swept, starts[group.kept])

        def again(where: Values, **how: bool) -> Results:
            return self._in_groups(swept[:, where], starts[:, where], since[where], **how)

        if not group.kept.all():
            found |= {
                name: _spread(found[name], group.kept, fill) for name, fill in _BY_STATE.items()
            }
            # A total that comes to a standstill has a value worth giving, such as a final size.
            if (still := np.flatnonzero(self._stands_still(group, swept, since, found))).size:
                whole = again(still, whole=True)
                agrees = whole["regime"] == found["regime"][still]
                _put(found, still[agrees], {name: whole[name][:, agrees] for name in _BY_STATE})
        signs = (Regime.FAILED,) if group.system.jumps else _NO_VERDICT
        if group.presumes and (refuted := np.isin(found["regime"], signs)).any():
            _put(found, np.flatnonzero(refuted), again(refuted, presume=False))
        return found

    def _stands_still(self, group: Group, swept: Values, since: Values, found: Results) -> Values:
        x, params = (
            np.nan_to_num(found["state_mean"]),
            probe.table(self.job.params(swept), len(since)),
        )
        rate, nearby = (
            probe.evaluate(self.job.equations, 2 * since, state, params)[0][~group.kept]
            for state in (x, np.where(x == 0, 1.0, 1.5 * x))
        )
        still = (np.abs(rate) <= _AT_A_STANDSTILL * np.abs(nearby)).all(axis=0)
        return still & (found["attractor"] == Regime.SINK)


def _spread(values: np.ndarray, kept: np.ndarray, fill: Any) -> np.ndarray:
    whole = np.full((len(kept), values.shape[-1]), fill, values.dtype)
    whole[kept] = values
    return whole


def _put(results: Results, points: np.ndarray, values: Results) -> None:
    for name, value in values.items():
        results[name][..., points] = value
