"""Compare a recording with its function, and settle the steps that have two meanings.

Python's `min(1, nan)` is 1 and NumPy's is NaN. The engine reads more from NumPy's, so that stays
until a point shows a difference. Python's `True + True` is 2 and NumPy's is True. A symbol does not
know whose number it is, so the function's own value decides.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import chain, combinations, islice

import numpy as np

from sweep._spec.python.recording.tape import AS_IN_PYTHON, Program, Tape
from sweep._spec.python.truth import POINTS, POINTS_FOR_SUMS, Example, Truth

_MOST_TRIALS = 64


def checked(program: Program, tape: Tape, truth: Truth) -> Program:
    others = {step.position: operation for step, operation in tape.other_meanings.items()}
    extremes = {i: operation for i, operation in others.items() if operation in AS_IN_PYTHON}
    sums = {i: operation for i, operation in others.items() if i not in extremes}
    examples = truth.examples(POINTS_FOR_SUMS if sums else POINTS)
    while True:
        for example in examples:
            program = program.replacing(_telling(program, extremes, example))
            if error := truth.disagreement(example, program(*example.point, np)):
                break
        else:
            return program
        telling = _telling(program, sums, example).items()
        choices = (combinations(telling, count) for count in range(len(telling), 0, -1))
        for chosen in islice(chain.from_iterable(choices), _MOST_TRIALS):
            other = program.replacing(dict(chosen))
            if not truth.disagreement(example, other(*example.point, np)):
                program = other
                break
        else:
            raise error


def _telling(program: Program, others: Mapping[int, str], example: Example) -> dict[int, str]:
    """Those of the other meanings that make a difference on the way to a finite result."""
    finite = [
        x for x, kept in zip(program.results, np.isfinite(example.results), strict=True) if kept
    ]
    program = replace(program, results=finite)
    telling: dict[int, str] = {}
    # One change may bring on another, as in a sum of three.
    while others and (found := program.replacing(telling).differences(others, *example.point)):
        telling |= {position: others[position] for position in found}
    return telling
