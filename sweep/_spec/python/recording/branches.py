"""Follow every path through a function, and join their results with `where`.

A question that a run has not met before is answered yes. The run is then repeated with that answer
changed to no, for each such question from the last to the first.
"""

import dis
import math
from collections.abc import Callable
from typing import Any

from sweep._spec.python.failures import is_users
from sweep._spec.python.recording.hazards import is_foreseen
from sweep._spec.python.recording.symbols import Symbol, choose, is_complex, is_flag, operand
from sweep._spec.python.recording.tape import Step, Tape
from sweep._spec.python.results import NoResultError

_FACTORED = ("add", "subtract", "multiply", "divide", "negative")


def all_paths(tape: Tape, run: Callable[[], list[Any]]) -> list[Any]:
    """`run`'s numbers. They are NaN on a path where the function itself has none."""
    before, dead_ends = tape.assumed, []

    def explore(assumed: dict[Step, bool]) -> list[Any] | None:
        tape.assumed = dict(assumed)
        try:
            results: list[Any] | None = run()
        except Exception as error:
            if not _is_dead_end(error):
                raise
            results = None
            dead_ends.append(error)
        path = list(tape.assumed.items())
        for i in reversed(range(len(assumed), len(path))):
            tape.paths += 1
            question = path[i][0]
            otherwise = explore(dict([*path[:i], (question, False)]))
            if question in tape.hazards and results is None:
                results = otherwise  # the except only passes the error on
            else:
                tape.has_caught |= question in tape.hazards
                results = _joined(Symbol.of(tape, question), results, otherwise)
        return results

    try:
        results = explore(before)
    finally:
        tape.assumed = before
    if results is None:
        raise dead_ends[0]
    return results


def _is_dead_end(error: Exception) -> bool:
    """Whether plain numbers would fail here too, by design or for lack of an else."""
    if isinstance(error, UnboundLocalError | NoResultError) or is_foreseen(error):
        return True
    if isinstance(error, TypeError) and "'NoneType'" in str(error):
        return True
    last = error.__traceback__
    while last and last.tb_next:
        last = last.tb_next
    if last is None or not is_users((code := last.tb_frame.f_code).co_filename):
        return False
    return dis.opname[code.co_code[last.tb_lasti]] == "RAISE_VARARGS"


def _joined(test: Symbol, yes: list[Any] | None, no: list[Any] | None) -> list[Any] | None:
    if yes is None and no is None:
        return None
    missing = [math.nan] * len(yes or no or ())
    return [_either(test, *pair) for pair in zip(yes or missing, no or missing, strict=True)]


def _either(test: Symbol, yes: Any, no: Any) -> Any:
    """With what the two share taken outside, so that x*a or x*b is x times a choice.

    A sum of n terms that each have a condition then has n choices, and not 2^n.
    """
    if yes is no:
        return yes
    if (is_flag(yes) and is_flag(no)) or is_complex(yes) or is_complex(no):
        return choose(test, yes, no)
    tape, outside = test.tape, []
    first, second = operand(yes), operand(no)
    while (place := _only_difference(first, second)) is not None:
        outside.append((first, place))
        first, second = first.operands[place], second.operands[place]
    result = first if first == second else tape.write("where", (test.step, first, second))
    for step, place in reversed(outside):
        operands = [*step.operands[:place], result, *step.operands[place + 1 :]]
        result = tape.write(step.operation, operands)
        if step in tape.other_meanings:
            tape.other_meanings[result] = tape.other_meanings[step]
    return Symbol.of(tape, result)


def _only_difference(first: Any, second: Any) -> int | None:
    if not (isinstance(first, Step) and isinstance(second, Step)):
        return None
    if first.operation != second.operation or first.operation not in _FACTORED:
        return None
    pairs = enumerate(zip(first.operands, second.operands, strict=True))
    places = [i for i, (a, b) in pairs if a != b]
    return places[0] if len(places) == 1 else None
