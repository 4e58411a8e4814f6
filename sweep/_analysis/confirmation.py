"""The fates of a sweep of starts, which must not hang on the solver's error.

Such a sweep crosses the boundaries between basins, beside which errors grow without limit. And in a
spiral of basins the number of turns decides, which shooting leaps over. So each start is followed
again far more tightly, with shooting put off until a loop has all but closed. Where that ends
elsewhere, the first run is repeated with shooting put off too. If they still differ, none stands.
"""

from dataclasses import replace

import numpy as np

from sweep._analysis import basins
from sweep._arrays import Flags, Parameters, States
from sweep._codes import Reason, Regime
from sweep._cube.schema import ALL_VARIABLES, VARIABLES_OF_STARTS
from sweep._engine.grouping import Classifier, Results
from sweep._engine.kernels import Kernels
from sweep._engine.measures.request import Request
from sweep._engine.system.system import System
from sweep._engine.thresholds import TIGHTEST_RTOL

_TIGHTER = 1e-3
"""Nearer 1 is quicker, but the second run then shares more of the first one's error."""
_MORE_STEPS, _ALL_BUT_CLOSED = 4, 1e-6
_NOISE = 1e-6
_STILL_TRUE = ("steps", *VARIABLES_OF_STARTS)


def confirmed(classifier: Classifier, swept: Parameters, starts: States, rtol: float) -> Results:
    results, structure = classifier(swept, starts), classifier.structure
    if structure.dynamics.stepping.is_exact:
        return results

    def patient(system: System) -> Kernels:
        return replace(classifier.kernels_of(system), loop_gate=_ALL_BUT_CLOSED)

    def tighter(system: System) -> Kernels:
        kernels, tight = patient(system), max(_TIGHTER * rtol, TIGHTEST_RTOL)
        steps = _MORE_STEPS * kernels.settings.max_steps
        return replace(kernels, settings=replace(kernels.settings, rtol=tight, max_steps=steps))

    check = Classifier(structure, tighter, Request())(swept, starts)
    if (moved := _end_apart(results, check, starts, rtol)).any():
        again = Classifier(structure, patient, classifier.request, classifier.survey)
        for name, values in again(swept[:, moved], starts[:, moved]).items():
            results[name][..., moved] = values
        moved = _end_apart(results, check, starts, rtol)
    for name in results.keys() - _STILL_TRUE:
        results[name][..., moved] = ALL_VARIABLES[name].fill
    results["regime"][moved] = results["attractor"][moved] = Regime.UNDECIDED
    results["reason"][moved] = Reason.BASIN_BOUNDARY
    return results


@np.errstate(all="ignore")
def _end_apart(first: Results, second: Results, starts: States, rtol: float) -> Flags:
    no_family = np.zeros(starts.shape[-1], bool)
    a, b = (
        basins.Ends._make([*(each[name] for name in basins.Ends._fields[:-1]), no_family])
        for each in (first, second)
    )
    # Who is extinct is compared by itself, so any state near zero may be measured by its start.
    largest = np.fmax.reduce(np.abs([*starts, *b.state_min, *b.state_max]))
    floor = np.maximum(_NOISE * largest, np.where(b.state_min > _NOISE * largest, 0, abs(starts)))
    decided = (first["reason"] == Reason.NONE) & (second["reason"] == Reason.NONE)
    # A cycle that has only just doubled may be given either period.
    return decided & ~basins.same(a._replace(period=b.period), b, floor, rtol)
