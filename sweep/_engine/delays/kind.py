"""Delay equations as a kind of system: a flow with a route of its own."""

from dataclasses import dataclass, replace

import numpy as np

from sweep._arrays import Parameters, States
from sweep._codes import Reason
from sweep._engine.delays import measures, path, verdict
from sweep._engine.delays.system import Delays, DelayStructure
from sweep._engine.grouping import Classifier, Results
from sweep._engine.kinds.kind import FLOW, Kind
from sweep._engine.structure import probe
from sweep._engine.structure.job import Structure
from sweep._errors import InputError


def delayed_flow(delays: Delays) -> Kind:
    return replace(FLOW, route=_Delayed(delays))


@dataclass(frozen=True)
class _Delayed:
    delays: Delays
    structure = DelayStructure
    classify = staticmethod(verdict.classify)
    trajectory = staticmethod(path.trajectory)

    def require(self, structure: Structure, method: str, measures: tuple[str, ...] | None) -> None:
        self.delays.checked(structure.samples.params)
        if method != "auto":
            raise InputError(f"The solver {method} cannot read a history. Leave method out.")
        for equations in (structure.equations, self.delays.history):
            if equations and (found := probe.obstacle(equations, structure.samples.params)):
                raise InputError(
                    f"A model with delays cannot use {found}, which needs the XLA compiler. Write "
                    "that step with arithmetic."
                )
        if measures is None:
            return
        if "spectrum" in measures:
            raise InputError(
                "A delay equation has endlessly many Lyapunov exponents, so it has no spectrum to "
                "measure. The variable exponent holds the leading one."
            )
        if self.delays.equations.surfaces:
            raise InputError(
                "A model with delays cannot be mapped if it switches on a state, as with x > c. "
                "Write the switch as a steep tanh, or use sweep.simulate."
            )

    def results(self, classifier: Classifier, swept: Parameters, starts: States) -> Results:
        """Where every delay is 0 the model is an ODE, and is classified as one."""
        structure, results = classifier.structure, dict[str, np.ndarray]()
        assert isinstance(structure, DelayStructure)
        is_instant = (self.delays.checked(structure.table(swept)) == 0).all(axis=0)

        def put(points: np.ndarray, found: Results) -> None:
            for name, values in found.items():
                shape = *values.shape[:-1], len(is_instant)
                results.setdefault(name, np.empty(shape, values.dtype))[..., points] = values

        if len(points := np.flatnonzero(is_instant)):
            put(points, classifier.of(structure.instant)(swept[:, points], starts[:, points]))
        left = np.flatnonzero(~is_instant)
        for presume in (True, False):
            again, given = [left[:0]], (swept[:, left], starts[:, left], np.zeros(len(left)))
            for group in structure.groups(*given, presume=presume) if len(left) else ():
                points, kernels = left[group.points], classifier.kernels_of(group.system)
                own = swept[:, points], starts[:, points]
                route = verdict.Route(kernels, *own)
                put(points, {k: v for k, v in route.verdicts._asdict().items() if k != "resets"})
                if classifier.request:
                    put(points, measures.measured(route, classifier.request))
                if classifier.survey:
                    put(points, classifier.survey(kernels, *own, route.verdicts))
                # No sign is proven across a jump, and a wrong one shows at once.
                is_negative = route.verdicts.reason == Reason.NEGATIVE_POPULATION
                again.append(points[is_negative & group.presumes])
            left = np.concatenate(again)
        return results
