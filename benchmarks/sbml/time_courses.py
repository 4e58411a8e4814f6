"""Compare `sweep.simulate` with the SBML Test Suite's results: plain cases, events or delays."""

from functools import partial
from pathlib import Path
from typing import Any

import harness
import numpy as np


def time_course(folder: Path, case: str) -> harness.Record:
    import sweep

    path = max((folder / case).glob("*-sbml-*.xml"))  # the latest level of SBML
    lines = (folder / case / f"{case}-settings.txt").read_text().splitlines()
    settings = {key: value.strip() for key, _, value in (line.partition(":") for line in lines)}
    table = np.genfromtxt(folder / case / f"{case}-results.csv", delimiter=",", skip_header=1)
    try:
        model = sweep.load_model(path)
        times = float(settings["start"]) + np.linspace(0, float(settings["duration"]), len(table))
        found = _reported(path, model, times, settings)
    except sweep.InputError as error:
        return {"outcome": "no state" if "has no state" in str(error) else "refused"} | {
            "detail": str(error).removeprefix(str(path))
        }
    atol, rtol = float(settings["absolute"]), float(settings["relative"])
    wrong = [
        name
        for (name, values), expected in zip(found.items(), table.T[1:], strict=True)
        if not np.allclose(values, expected, rtol, atol, equal_nan=True)
    ]
    return {"outcome": "differs" if wrong else "matches", "detail": ", ".join(wrong)}


def _reported(path: Path, model: Any, times: Any, settings: dict[str, str]) -> dict[str, Any]:
    """Each variable that a case asks for, as an amount or a concentration."""
    import jax

    import sweep
    from sweep._spec.delays import Past
    from sweep._spec.sbml.document import Document
    from sweep._spec.sbml.network import Network
    from sweep._spec.sbml.quantities import Quantities

    network = Network(Document(path.read_text(), path.name))
    quantities = Quantities(network)
    course, params = sweep.simulate(model, times), list(model.params.values())
    states, starts = [course[name].values for name in quantities.states], model.states

    def before(name: str, delay: float) -> np.ndarray:
        then, history = times - delay, quantities.history().get(name)
        given = history(then, starts.values(), params) if history else starts[name]
        later = np.unique(np.r_[times[0], then[then > times[0]]])
        found = np.interp(then, later, sweep.simulate(model, later)[name].values)
        return np.where(then < times[0], given, found)

    def value(name: str) -> np.ndarray:
        if name in course.data_vars:
            return course[name].values
        # Constants and the rates of reactions are not in a trajectory.
        with jax.enable_x64(True):
            function = quantities.function([name])
            trace = partial(jax.make_jaxpr(function), 0.0, list(starts.values()), params)
            if (past := Past.of(trace(), trace, len(states), name)) is None:
                return np.asarray(function(times, states, params)[0])
            delays = past.times(0.0, (), params)
            earlier = [before(list(starts)[state], float(delays[k])) for state, k in past.lags]
            rows = np.column_stack([times, *states, *earlier])
            return np.array([past.delayed(t, x, params)[0] for t, *x in rows])

    def listed(key: str) -> list[str]:
        return settings.get(key, "").replace(",", " ").split()

    found = {name: value(name) for name in listed("variables")}
    for name in found:
        if (species := network.document.model.getSpecies(name)) is None:
            continue
        if name in listed("concentration" if network.is_amount(species) else "amount"):
            size = value(species.getCompartment())
            found[name] = found[name] / size if network.is_amount(species) else found[name] * size
    return found


def main() -> None:
    given = harness.options(__doc__, limit=60)
    cases = harness.chosen_cases(given)
    results = harness.run(time_course, cases, given)
    harness.report(results, cases, unlisted=("matches", "no state"))


if __name__ == "__main__":
    main()
