"""What a model says for the measures of its steady states: who is infected, and what diffuses."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sweep._errors import InputError
from sweep._spec.formulas import read_formula
from sweep._spec.python.function import UserFunction
from sweep._spec.python.reading import Variables


class Entry(NamedTuple):
    """A formula for some states: one, or the elements of an array."""

    rows: list[str]
    columns: list[str]
    formula: UserFunction


class Steady(NamedTuple):
    infected: tuple[str, ...] = ()
    new_infections: tuple[Entry, ...] = ()
    diffusion: tuple[Entry, ...] = ()

    def changed(self, change: Callable[[UserFunction], UserFunction]) -> "Steady":
        def each(entries: Sequence[Entry]) -> tuple[Entry, ...]:
            return tuple(entry._replace(formula=change(entry.formula)) for entry in entries)

        return Steady(self.infected, each(self.new_infections), each(self.diffusion))


def with_formulas(given: Any, key: str, read: Callable[[Any, str], Any]) -> dict[str, Any]:
    """The table of `key`, with `read(formula, where)` in place of each formula."""
    if not isinstance(given, Mapping):
        example = '{"x": "d1", "y": "d2"}' if key == "diffusion" else '{"E": "beta*S*I"}'
        raise InputError(f"Give {key} as states with formulas, such as {example}.")

    def one(state: str, entry: Any) -> Any:
        where = f"the {key.replace('_', ' ')} of {state}"
        if key == "diffusion" and isinstance(entry, Mapping):
            return {other: read(each, f"{where} along {other}") for other, each in entry.items()}
        return read(entry, where)

    return {state: one(state, entry) for state, entry in given.items()}


def read_steady(infected: Any, new_infections: Any, diffusion: Any, variables: Variables) -> Steady:
    states = variables.states
    names = [infected] if isinstance(infected, str) else infected or ()
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError('Give infected as a list of states, such as ["E", "I"].')

    def entries(given: Any, key: str) -> tuple[Entry, ...]:
        found = []
        for state, row in with_formulas(given or {}, key, lambda *both: both).items():
            rows, shape = states.find(state, f"in {key}"), states.declared.get(state, ())
            for other, (formula, where) in (row if isinstance(row, dict) else {state: row}).items():
                if len(columns := states.find(other, f"in {key}")) != len(rows):
                    raise InputError(
                        f"In {key}, {state} and {other} differ in size. Name elements."
                    )
                found.append(Entry(rows, columns, read_formula(formula, variables, where, shape)))
        return tuple(found)

    new = entries(new_infections, "new_infections")
    listed = dict.fromkeys(each for name in names for each in states.find(name, "in infected"))
    if stray := [row for entry in new for row in entry.rows if row not in listed]:
        raise InputError(f"{stray[0]} has new_infections, so list it under infected too.")
    return Steady(tuple(listed), new, entries(diffusion, "diffusion"))
