"""A long run of libroadrunner, and whether it bears a verdict out.

The run goes in spans that each end at four times the last one's end, until its steps are spent. It
stops at t = 1e12 if it is at rest there, and otherwise at 1e16. It keeps each state's peak in each
span, and its extremes over the later half of the span.
"""

from pathlib import Path
from typing import Any

import harness
import numpy as np

LONG_TIME, LAST_TIME = 1e12, 1e16
UNBOUNDED = 1e40
AT_REST, NEGLIGIBLE = 1e-3, 1e-6
"""A sink must agree to the first, relative, plus the second as a share of the state's peak."""
EXTREMES = {"limit_cycle": 0.02, "neutral": 0.02, "quasiperiodic": 0.1, "chaos": 0.25}
"""How far an extreme may differ, as a share of the state's range."""
PERIOD = 0.01


def long_run(folder: Path, case: str) -> harness.Record:
    return _run(folder, case, rtol=1e-10, atol=1e-22, most_steps=300_000)


def looser_run(folder: Path, case: str) -> harness.Record:
    """For a model on which the first spends its steps before the attractor shows."""
    return _run(folder, case, rtol=1e-8, atol=1e-12, most_steps=2_000_000)


def guarded_run(folder: Path, case: str) -> harness.Record:
    """For one that stops when a spent species overshoots zero, under a fractional power."""
    return _run(folder, case, rtol=1e-10, atol=1e-22, most_steps=300_000, guarded=True)


def _guard_powers(node: Any) -> None:
    """Take the absolute value of each base, unless its exponent is written as a whole number."""
    import libsbml

    for child in map(node.getChild, range(node.getNumChildren())):
        _guard_powers(child)
    if node.getType() in (libsbml.AST_POWER, libsbml.AST_FUNCTION_POWER):
        exponent = node.getChild(1)
        if not (exponent.isNumber() and exponent.getValue().is_integer()):
            size = libsbml.ASTNode(libsbml.AST_FUNCTION_ABS)
            size.addChild(node.getChild(0).deepCopy())
            node.replaceChild(0, size)


def _run(
    folder: Path, case: str, rtol: float, atol: float, most_steps: int, guarded: bool = False
) -> harness.Record:
    import libsbml
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    path = str(folder / f"{case}.xml")
    document = libsbml.readSBMLFromFile(path)
    model = document.getModel()
    columns = {rule.getVariable(): rule.getVariable() for rule in model.rules if rule.isRate()}
    for species in model.species:
        name = species.getId()
        if model.getAssignmentRule(name) is None:
            columns[name] = name if species.getHasOnlySubstanceUnits() else f"[{name}]"
    laws = [reaction.getKineticLaw() for reaction in model.reactions]
    for element in (*model.rules, *model.function_definitions, *laws) if guarded else ():
        formula = element.getMath().deepCopy()
        _guard_powers(formula)
        element.setMath(formula)
    runner = roadrunner.RoadRunner(libsbml.writeSBMLToString(document) if guarded else path)
    runner.timeCourseSelections = ["time", *columns.values()]
    solver = runner.integrator
    solver.relative_tolerance, solver.absolute_tolerance = rtol, atol
    solver.variable_step_size, solver.max_output_rows = True, most_steps
    spans, begin, end, steps = [], 0.0, 1.0, 0
    while begin < LAST_TIME and steps < most_steps:
        try:
            rows = np.array(runner.simulate(begin, end))
        except RuntimeError:
            break
        if not np.isfinite(rows).all():
            break
        spans.append(_span(rows[:, 0], rows[:, 1:]))
        begin, end, steps = end, 4 * end, steps + len(rows)
        if max(spans[-1]["peak"]) > UNBOUNDED or (begin > LONG_TIME and _is_at_rest(spans)):
            break
    return {"names": list(columns), "spans": spans}


def _is_at_rest(spans: list[harness.Record]) -> bool:
    motion = np.subtract(spans[-1]["high"], spans[-2]["low"])
    return bool((np.abs(motion) <= NEGLIGIBLE * np.max([s["peak"] for s in spans], axis=0)).all())


def _span(times: np.ndarray, x: np.ndarray) -> harness.Record:
    peak, later = np.abs(x).max(axis=0), times >= (times[0] + times[-1]) / 2
    times, x = times[later], x[later]
    low, high = x.min(axis=0), x.max(axis=0)
    rises = (x[:-1] < (low + high) / 2) & (x[1:] >= (low + high) / 2)
    beats = [np.diff(times[1:][column]) for column in rises.T]
    return {
        "end": times[-1],
        "peak": peak.tolist(),
        "low": low.tolist(),
        "high": high.tolist(),
        "beat": [gaps.mean() if len(gaps) else np.nan for gaps in beats],
    }


def bears_out(run: harness.Record, verdict: harness.Record) -> bool:
    """Whether the run's last span shows the verdict's attractor."""
    if len(run.get("spans", ())) < 2:
        return False
    order = [run["names"].index(name) for name in verdict["names"]]
    size, low, high, beat = (
        np.array([span[key] for span in run["spans"]])[:, order]
        for key in ("peak", "low", "high", "beat")
    )
    kind, ours = verdict["attractor"], np.array([verdict["low"], verdict["high"]])
    if kind == "diverged":
        return bool((size[-1] > 1.5 * size[:-1].max(axis=0)).any())
    slack = AT_REST * np.abs(ours) + NEGLIGIBLE * size.max(axis=0)
    extent = ours[1] - ours[0]
    # A running total has no figures, and NaN exceeds nothing.
    if (np.abs([low[-1], high[-1]] - ours) > slack + EXTREMES.get(kind, 0) * extent).any():
        return False
    if kind not in ("limit_cycle", "neutral"):
        return True
    beats = verdict["period"] / beat[-1][extent > slack[1]]
    return bool((np.abs(beats - 1) < PERIOD).any() or np.isclose(beats, 2, PERIOD).all())
