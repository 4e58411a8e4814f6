"""Compare `sweep.simulate` with libroadrunner on the BioModels that have events. Give --events.

Each model is followed for twice the largest time in its triggers, and for 100 at least. A sample
may fall on either side of a jump, so a few of them may differ.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import harness
import numpy as np

SAMPLES, LEAST_TIME = 400, 100.0
AGREES, STRAY_SAMPLES = 1e-3, 2
"""As a share of each state's largest value; and the samples that may miss that."""


def _numbers(node: Any, runner: Any) -> Iterator[float]:
    if node.isNumber():
        yield node.getValue()
    elif node.isName() and runner and node.getName() in runner.model.getGlobalParameterIds():
        yield runner[node.getName()]
    for child in map(node.getChild, range(node.getNumChildren())):
        yield from _numbers(child, runner)


def event_course(folder: Path, case: str) -> harness.Record:
    import libsbml
    import roadrunner

    import sweep

    path = folder / f"{case}.xml"
    try:
        model = sweep.load_model(path)
    except sweep.InputError as error:
        return {"outcome": "refused", "detail": str(error).removeprefix(str(path))}
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    document, runner = libsbml.readSBMLFromFile(str(path)), roadrunner.RoadRunner(str(path))
    sbml = document.getModel()
    triggers = [event.getTrigger().getMath() for event in sbml.events]
    timed = [each for each in triggers if "time" in libsbml.formulaToL3String(each)]
    # Not a round number, so that samples do not fall on the events.
    end = 1.0037 * max([LEAST_TIME, *(2 * x for each in timed for x in _numbers(each, runner))])
    runner.timeCourseSelections = [
        f"[{name}]" if (one := sbml.getSpecies(name)) and not one.has_only_substance_units else name
        for name in model.states
    ]
    solver = runner.integrator
    solver.relative_tolerance, solver.absolute_tolerance = 1e-10, 1e-16
    solver.maximum_num_steps, solver.maximum_time_step = 10**6, end / SAMPLES / 10
    theirs = np.array(runner.simulate(0, end, SAMPLES + 1)).T
    path = sweep.simulate(model, np.linspace(0, end, SAMPLES + 1))
    size = np.abs(theirs).max(axis=1, keepdims=True) + 1e-12
    gaps = np.nan_to_num(np.abs(path.to_dataarray().values - theirs) / size, nan=np.inf).max(axis=0)
    stray = int((gaps > AGREES).sum())
    return {
        "outcome": "agrees" if stray <= STRAY_SAMPLES else "differs",
        "detail": f"{stray} stray samples, {len(path.attrs.get('reset_times', ()))} events",
    }


def main() -> None:
    given = harness.options(__doc__, limit=120)
    cases = harness.chosen_cases(given)
    harness.report(harness.run(event_course, cases, given), cases, unlisted=("agrees",))


if __name__ == "__main__":
    main()
