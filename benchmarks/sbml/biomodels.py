"""Load each plain model of BioModels, and check its verdict against a long libroadrunner run."""

from collections import Counter
from pathlib import Path

import harness
import numpy as np
import reference


def verdict(folder: Path, case: str) -> harness.Record:
    import sweep
    from sweep._codes import Reason, Regime
    from sweep._spec.job_file import plan_for
    from sweep._spec.plan import Changes

    try:
        model = sweep.load_model(folder / f"{case}.xml")
    except sweep.InputError as error:
        return {"refused": str(error)}
    if plan_for(model, Changes()).uses_time:
        return {"uses_time": True}
    point = sweep.run(model, workers=1, progress=False)
    return {
        "names": list(model.states),
        "regime": Regime(int(point.regime)).name.lower(),
        "attractor": Regime(int(point.attractor)).name.lower(),
        "reason": Reason(int(point.reason)).name.lower(),
        "low": point.state_min.values.tolist(),
        "high": point.state_max.values.tolist(),
        "period": float(point.period),
        "steps": int(point.steps),
    }


def outcome(found: harness.Record, run: harness.Record) -> str:
    if "refused" in found:
        return "refused"
    if "lost" in found:
        return f"no verdict: {found['lost']}"
    if "uses_time" in found:
        return "uses time"
    if found["regime"] in ("undecided", "failed"):
        return f"no verdict: {found['reason']}"
    if "lost" in run:
        return f"no reference: {found['regime']}"
    return f"{'agrees' if reference.bears_out(run, found) else 'differs'}: {found['regime']}"


def _last_time(run: harness.Record) -> float:
    return max((span["end"] for span in run.get("spans", ())), default=0.0)


def main() -> None:
    given = harness.options(__doc__, limit=120)
    cases = harness.chosen_cases(given)
    verdicts = harness.run(verdict, cases, given)
    judged = [case for case, found in verdicts.items() if "uses_time" not in found]
    given.only = None
    runs = harness.run(reference.long_run, judged, given)
    outcomes = {case: outcome(found, runs.get(case, {})) for case, found in verdicts.items()}
    for retry in (reference.looser_run, reference.guarded_run):
        doubtful = [case for case, name in outcomes.items() if name.startswith("differs")]
        for case, run in harness.run(retry, doubtful, given).items():
            if case in doubtful and _last_time(run) > _last_time(runs.get(case, {})):
                runs[case], outcomes[case] = run, outcome(verdicts[case], run)
    print(f"{len(verdicts)} of {len(cases)} models")
    for name, count in sorted(Counter(outcomes.values()).items()):
        named = [] if name.startswith(("agrees", "uses")) else outcomes
        print(f"{name}: {count}", *(case[-4:] for case in named if outcomes[case] == name))
    seconds = [verdicts[case]["seconds"] for case in judged] or [np.nan]
    print(f"CPU seconds for a verdict: median {np.median(seconds):.1f}, most {max(seconds):.0f}")


if __name__ == "__main__":
    main()
