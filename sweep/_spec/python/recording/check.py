"""Compare a recording with its function, and let that settle the steps that have two meanings.

Python's `min(1, nan)` is 1 and NumPy's is NaN. Python's `True + True` is 2 and NumPy's is True. A
tape holds the meaning that is plain arithmetic, until the function's own value shows the other.
"""

from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from sweep._spec.python.recording.tape import Program, Tape
from sweep._spec.python.truth import POINTS, Example, Truth

_POINTS_FOR_SUMS = 15 * POINTS
"""Two conditions may seldom hold at once."""
_MOST_TRIALS = 64


def checked(program: Program, tape: Tape, truth: Truth) -> Program:
    examples = truth.examples(_POINTS_FOR_SUMS if tape.notes else POINTS)
    while True:
        for example in examples:
            if error := truth.disagreement(example, program(*example.point, np)):
                break
        else:
            return program
        for other in islice(_variants(program, tape, example), _MOST_TRIALS):
            if not truth.disagreement(example, other(*example.point, np)):
                program = other
                break
        else:
            raise error


def _variants(program: Program, tape: Tape, example: Example) -> Iterator[Program]:
    """With the other meaning for some of the steps at which that makes a difference here."""
    others = {step.position: operation for step, operation in tape.other_meanings.items()}
    telling: dict[int, str] = {}
    # One change may bring on another, as in a sum of three.
    while found := program.replacing(telling).differences(others, *example.point):
        telling |= {position: others[position] for position in found}
    for count in dict.fromkeys([len(telling), *range(1, len(telling))] if telling else ()):
        for chosen in combinations(telling.items(), count):
            yield program.replacing(dict(chosen))
