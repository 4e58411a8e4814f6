"""Parameters and starts that are made from others, as by SBML's initial assignments.

Each follows what it is made from, point by point, unless a job gives it a value or an axis.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np


class Assignment(NamedTuple):
    sources: tuple[str, ...]
    """Parameters, and states whose starts are meant."""
    formula: Callable[..., Any]
    """Of those, in order."""


Assignments = Mapping[str, Assignment]
"""By the name of a parameter or a state, each after those that it uses."""


def moved_by(names: Collection[str], assignments: Assignments) -> dict[str, Assignment]:
    """Those that change with any of `names`, at first hand or through each other."""
    moved: dict[str, Assignment] = {}
    for name, assignment in assignments.items():
        if name not in names and any(each in names or each in moved for each in assignment.sources):
            moved[name] = assignment
    return moved


def follow(assignments: Assignments, rows: Mapping[str, np.ndarray]) -> None:
    """Work them out in place. `rows` has each parameter and start at the same points."""
    for name, (sources, formula) in assignments.items():
        count = len(rows[name])
        padded = 1 << count.bit_length()  # JAX compiles each operation anew for each length
        with jax.enable_x64(True):
            values = formula(*(np.resize(rows[source], padded) for source in sources))
            rows[name][:] = np.broadcast_to(values, padded)[:count]
