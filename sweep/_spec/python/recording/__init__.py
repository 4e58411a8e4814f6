"""Read the equations out of a function that was written for plain numbers.

A copy of the function is run on symbols, which write each operation on a tape (`symbols`). The copy
sees stand-ins for NumPy, `math` and JAX (`rebinding`, `libraries`), so neither its source nor any
change to those libraries is needed. Where it asks whether something is true, it is run once for
each answer, and the results are joined (`branches`). The tape then replays in JAX (`tape`), once it
has been compared with the function itself on plain numbers (`check`).
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np

from sweep._spec.python.recording import check
from sweep._spec.python.recording.branches import all_paths
from sweep._spec.python.recording.rebinding import Rebinder
from sweep._spec.python.recording.symbols import Symbol, as_array
from sweep._spec.python.recording.tape import Program, Tape


def record(
    function: Callable[..., Any],
    call: Callable[..., list[Any]],
    starts: Sequence[float],
    defaults: Sequence[float],
    subject: str,
) -> Program:
    """`call(function, stack, t, x, p)` gives the results, with `stack` to make the arrays."""
    with jax.ensure_compile_time_eval(), jax.enable_x64(True), np.errstate(all="ignore"):
        # First, so that a fault of the function's own is reported as Python would.
        examples = check.examples(lambda *point: call(function, np.array, *point), starts, defaults)
        tape = Tape(1 + len(starts) + len(defaults))
        t, *rest = (Symbol.of(tape, step) for step in tape.steps)
        x, p = rest[: len(starts)], rest[len(starts) :]
        copy = Rebinder(tape).adapted(function)
        results = all_paths(tape, lambda: call(copy, as_array, t, x, p))
        program = tape.program([x.step if isinstance(x, Symbol) else x for x in results])
        check.compare(program, examples, subject)
    return program
