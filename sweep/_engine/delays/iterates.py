"""A map that reads earlier iterates is a plain map, with each of them as a hidden state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from jax import Array

from sweep._arrays import Floats, Parameters, States
from sweep._engine.delays.system import Delays
from sweep._engine.grouping import Classifier, Results
from sweep._engine.kernels import Kernels
from sweep._engine.kinds.kind import MAP, Kind
from sweep._engine.structure import probe
from sweep._engine.structure.job import Structure
from sweep._engine.structure.signs import patterns
from sweep._engine.system.dynamics import Dynamics
from sweep._engine.system.equations import Equations, Scalars
from sweep._engine.trajectory import Path, trajectory
from sweep._engine.verdicts import Verdicts
from sweep._errors import InputError

_MOST_HIDDEN = 60
_BY_STATE = ("extinct", "state_", "transient_", "peaks", "maxima", "spectrum")


def delayed_map(delays: Delays) -> Kind:
    return replace(MAP, route=_Remembering(delays))


class Widened:
    """The plain map for one set of delays. Hidden states follow the model's own."""

    def __init__(self, delays: Delays, iterations: Sequence[float]) -> None:
        self.delays, self.size = delays, delays.equations.states - len(delays.lags)
        read = [(state, int(iterations[delay])) for state, delay in delays.lags]
        earlier = sorted({(state, k + 1) for state, age in read for k in range(age)})
        self.ages = [*((state, 0) for state in range(self.size)), *earlier]
        """For each state of the plain map: which it is a value of, and from how long ago."""
        self.owners, place = [state for state, _ in self.ages], self.ages.index

        def next_state(t: Array, x: Scalars, params: Scalars) -> Scalars:
            own = delays.equations(t, [*x[: self.size], *(x[place(one)] for one in read)], params)
            return [*own, *(x[place((state, age - 1))] for state, age in earlier)]

        equations = Equations.of(next_state, len(self.ages), delays.equations.params)
        self.dynamics = Dynamics(MAP, equations, None)

    def starts(self, starts: States, params: Floats, origin: float = 0.0) -> States:
        wide, history = starts[self.owners], self.delays.history
        for row, (state, age) in zip(wide, self.ages, strict=True):
            if history and age:
                row[:] = probe.values(history, origin - age + 0 * row, starts, params)[state]
        return wide


def whole_delays(delays: Delays, params: Floats) -> Floats:
    iterations = delays.checked(params)
    if (iterations % 1 != 0).any():
        raise InputError(
            f"A delay is {iterations[iterations % 1 != 0][0]:g}, but in a discrete model it counts "
            "iterations. Give whole numbers."
        )
    if iterations.max() * len(set(delays.states)) > _MOST_HIDDEN:
        raise InputError(f"A map can remember {_MOST_HIDDEN} earlier values. Shorten its delays.")
    return iterations


class _Structure(Structure):
    def __init__(self, dynamics: Dynamics, period: object, *job: object) -> None:
        super().__init__(dynamics, period, *job)  # type: ignore[arg-type]
        self._period, self._widened = period, dict[bytes, tuple[Widened, Structure]]()

    def widened(self, delays: Delays, iterations: Floats) -> tuple[Widened, Structure]:
        if (key := iterations.tobytes()) not in self._widened:
            wide, (params, starts) = Widened(delays, iterations.tolist()), self.samples
            listed = self.listed and tuple(self.listed[state] for state in wide.owners)
            samples = probe.Samples(params, wide.starts(starts, params))
            job = self._period, self.swept, listed, samples
            self._widened[key] = wide, Structure(wide.dynamics, *job)  # type: ignore[arg-type]
        return self._widened[key]


@dataclass(frozen=True)
class _Remembering:
    delays: Delays
    structure = _Structure

    def require(self, structure: Structure, method: str, measures: tuple[str, ...] | None) -> None:
        whole_delays(self.delays, structure.samples.params)

    def results(self, classifier: Classifier, swept: Parameters, starts: States) -> Results:
        structure, results, size = classifier.structure, dict[str, np.ndarray](), len(starts)
        assert isinstance(structure, _Structure)
        params = probe.table(structure.params(swept), starts.shape[-1])
        for iterations, points in patterns(whole_delays(self.delays, params)):
            wide, plain = structure.widened(self.delays, iterations)
            own = classifier.of(plain)
            if outputs := own.request.outputs:
                own.request = own.request._replace(outputs=_of_first(outputs, len(wide.ages)))
            found = own(swept[:, points], wide.starts(starts[:, points], params[:, points]))
            for name, values in found.items():
                values = values[:size] if name.startswith(_BY_STATE) else values
                shape = *values.shape[:-1], starts.shape[-1]
                results.setdefault(name, np.empty(shape, values.dtype))[..., points] = values
        return results

    def classify(self, kernels: Kernels, swept: Parameters, starts: States) -> Verdicts:
        raise AssertionError("`results` hands on kernels of the plain map")

    def trajectory(self, kernels: Kernels, start: Floats, times: Floats) -> Path:
        params = kernels.params[:, None]
        wide = Widened(self.delays, whole_delays(self.delays, params)[:, 0].tolist())
        starts = wide.starts(start[:, None], params, times[0])
        samples = probe.Samples(*(np.repeat(x, probe.SAMPLES, axis=1) for x in (params, starts)))
        structure = Structure(wide.dynamics, None, (), None, samples)
        for presume in (True, False):
            (group,) = structure.groups(np.zeros((0, 1)), starts, times[:1], True, presume)
            path = trajectory(replace(kernels, system=group.system), starts[:, 0], times)
            if not (group.presumes and np.isnan(path.states).any()):
                break
        return path._replace(states=path.states[: len(start)], missed=path.missed[: len(start)])


def _of_first(outputs: Equations, states: int) -> Equations:
    def function(t: Array, x: Scalars, params: Scalars) -> Scalars:
        return outputs(t, x[: outputs.states], params)

    return Equations.of(function, states, outputs.params)
