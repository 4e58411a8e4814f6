"""Read the equations out of a function that was written for plain numbers.

A copy of the function is run on symbols, which write each operation on a tape (`symbols`). The copy
sees stand-ins for NumPy, `math` and JAX (`rebinding`, `libraries`), so neither its source nor any
change to those libraries is needed. Where it asks whether something is true, or where an `except`
awaits an error (`hazards`), it is run once for each answer, and the results are joined
(`branches`). The tape then replays in JAX (`tape`), once it has been compared with the function
itself on plain numbers (`check`).
"""

from collections.abc import Callable
from typing import Any

from sweep._spec.python.failures import LineError
from sweep._spec.python.reading import Reading
from sweep._spec.python.recording.arrays import as_array
from sweep._spec.python.recording.branches import all_paths
from sweep._spec.python.recording.check import checked
from sweep._spec.python.recording.rebinding import Rebinder
from sweep._spec.python.recording.symbols import Symbol
from sweep._spec.python.recording.tape import Program, Tape
from sweep._spec.python.truth import Truth, plain_numbers


def record(
    function: Callable[..., Any], reading: Reading, truth: Truth
) -> tuple[Program, list[LineError]]:
    """With what the user should be warned of."""
    with plain_numbers():
        tape, program = _taped(function, reading)
        return checked(program, tape, truth), list(tape.notes.values())


def what_jax_hides(function: Callable[..., Any], reading: Reading) -> list[LineError]:
    """JAX takes the last element for one past the end, and never goes down an `except`.

    Either is raised. The result is what the user should be warned of.
    """
    try:
        with plain_numbers():
            tape, _ = _taped(function, reading)
    except Exception as error:
        if isinstance(error, IndexError) and "out of bounds" in str(error):
            raise
        return []  # code for JAX need not be recordable
    if tape.has_caught:
        raise TypeError("an except branch would be left out")
    return list(tape.notes.values())


def _taped(function: Callable[..., Any], reading: Reading) -> tuple[Tape, Program]:
    states, params = len(reading.variables.starts), len(reading.variables.defaults)
    tape = Tape(1 + states + params)
    t, *rest = (Symbol.of(tape, step) for step in tape.steps)
    copy = Rebinder(tape).adapted(function)
    results = all_paths(tape, lambda: reading.call(copy, as_array, t, rest[:states], rest[states:]))
    return tape, tape.program([x.step if isinstance(x, Symbol) else x for x in results])
