"""The planes that every method is timed on, and the labels that it is marked against."""

import csv
import json
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

DATA = Path(__file__).parents[1] / "tests" / "data"
SINK, CYCLE, EXTINCTION, CHAOS, UNSURE = 0, 1, 2, 3, -1
_CODES = {"sink": SINK, "limit_cycle": CYCLE, "extinction": EXTINCTION, "unsure": UNSURE}


class Plane(NamedTuple):
    job: str | dict
    """What `sweep.run` is given."""
    equations: dict[str, str]
    params: dict[str, float]
    initial: dict[str, float]
    populations: list[str]
    spans: dict[str, tuple[float, float]]
    size: int
    """Values along each axis of the timed grid."""
    marked_size: int
    """The same for the grid that has reference labels."""
    chaotic: bool = False

    def axes(self, size: int) -> dict[str, np.ndarray]:
        return {name: np.linspace(*span, size) for name, span in self.spans.items()}

    def points(self, size: int) -> np.ndarray:
        return np.stack(np.meshgrid(*self.axes(size).values(), indexing="ij"), -1).reshape(-1, 2)

    def sample(self, count: int, run: int) -> np.ndarray:
        """Evenly spread runs of neighbours from the timed grid, which suit batched peers best."""
        points = self.points(self.size)
        golden = np.arange(count // run) * 0.6180339887 % 1
        rows = np.linspace(0, self.size, count // run, endpoint=False) + self.size * run / count / 2
        firsts = rows.astype(int) * self.size + (golden * self.size).astype(int) - run // 2
        return points[(firsts[:, None] + np.arange(run)).ravel() % len(points)]

    def source(self, state: str, param: str) -> list[str]:
        """The equations as Python, with fixed parameters as literals. `state` formats an index."""
        names = {name: f"({float(value)!r})" for name, value in self.params.items()}
        names |= {name: param.format(i) for i, name in enumerate(self.spans)}
        names |= {name: state.format(i) for i, name in enumerate(self.equations)}
        pattern = re.compile(r"[A-Za-z_]\w*")
        return [
            pattern.sub(lambda match: names[match[0]], text) for text in self.equations.values()
        ]


def _bundled(job: str) -> Plane:
    spec = json.loads((DATA / "maps.json").read_text())[job]
    model = json.loads((DATA / "models.json").read_text())[spec["model"]]
    spans = {name: (start, stop) for name, (start, stop, _) in spec["axes"].items()}
    params, marked = model["presets"][spec["preset"]], next(iter(spec["axes"].values()))[2]
    return Plane(
        job, model["equations"], params, spec["initial"], model["populations"], spans, 1000, marked
    )


def _hastings_powell() -> Plane:
    cases = json.loads((DATA / "hard_cases.json").read_text())
    case = next(case for case in cases if case["id"] == "hp_chaos")
    table = {key: case[key] for key in ("equations", "params", "initial", "populations")}
    spans = {"b1": (2.0, 3.5), "d2": (0.005, 0.02)}
    return Plane(table, **table, spans=spans, size=250, marked_size=24, chaotic=True)


PLANES = {name: _bundled(name) for name in ("fear_food", "fear_refuge", "harvest_fear")}
PLANES["hastings_powell"] = _hastings_powell()


def stored_labels(name: str) -> np.ndarray:
    with (DATA / f"{name}.csv").open() as file:
        return np.array([_CODES[row["regime"]] for row in csv.DictReader(file)])
