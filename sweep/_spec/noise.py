"""A model's noise: for each state, a sum of terms g dW."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from jax import Array

from sweep._errors import InputError, unknown
from sweep._spec.formulas import read_formula
from sweep._spec.python.function import UserFunction
from sweep._spec.python.reading import Variables

CALCULI = ("ito", "stratonovich")
MAX_TERMS = 1000
_JUMPS = ("jump", "jumps", "poisson", "levy", "lévy")
NO_JUMPS = "Jump noise (Poisson or Lévy) is not supported: only terms of Wiener processes are."


class Term(NamedTuple):
    states: list[str]
    """One state, or the elements of an array."""
    process: str | None
    """With none, each state has a process of its own."""
    amplitude: UserFunction


class Noise(NamedTuple):
    terms: tuple[Term, ...] = ()
    is_stratonovich: bool = False

    @property
    def states(self) -> list[str]:
        """The state of each of `amplitudes`."""
        return [state for term in self.terms for state in term.states]

    @property
    def processes(self) -> list[int]:
        """The number of the process of each of `amplitudes`."""
        keys = [term.process or (state,) for term in self.terms for state in term.states]
        numbers = {key: number for number, key in enumerate(dict.fromkeys(keys))}
        return [numbers[key] for key in keys]

    def amplitudes(self, t: Array, x: Sequence[Array], p: Sequence[Array]) -> list[Array]:
        return [g for term in self.terms for g in term.amplitude(t, x, p)]

    def changed(self, change: Callable[[UserFunction], UserFunction]) -> "Noise":
        terms = (term._replace(amplitude=change(term.amplitude)) for term in self.terms)
        return self._replace(terms=tuple(terms))


def with_formulas(given: Mapping[str, Any], read: Callable[[Any, str], Any]) -> dict[str, Any]:
    """The table of noise, with `read(formula, where)` in place of each formula."""

    def one(state: str, entry: Any) -> Any:
        if not isinstance(entry, Mapping):
            return read(entry, f"the noise of {state}")
        if any(str(process).lower() in _JUMPS for process in entry):
            raise InputError(NO_JUMPS)
        return {k: read(g, f"the noise of {state} from {k}") for k, g in entry.items()}

    return {state: one(state, entry) for state, entry in given.items()}


def read_noise(given: Any, calculus: Any, variables: Variables, discrete: bool) -> Noise:
    if not isinstance(given, Mapping):
        raise InputError('Give noise as states with formulas, such as {"x": "sigma*x"}.')
    name = str(calculus).strip().lower().replace("ô", "o").replace("ō", "o")
    if name not in CALCULI:
        raise unknown("calculus", name, CALCULI)
    if discrete and name != "ito":
        raise InputError("A map's noise is added at each iteration. Leave calculus out.")
    states, terms = variables.states, []
    for state, entry in with_formulas(given, lambda *both: both).items():
        if state not in states.names and str(state).lower() in _JUMPS:
            raise InputError(NO_JUMPS)
        elements, shape = states.find(state, "in noise"), states.declared.get(state, ())
        by_process = entry if isinstance(entry, Mapping) else {None: entry}
        for process, (formula, where) in by_process.items():
            amplitude = read_formula(formula, variables, where, shape)
            terms.append(Term(elements, None if process is None else str(process), amplitude))
    noise = Noise(tuple(terms), name != "ito")
    owners = list(zip(noise.states, noise.processes, strict=True))
    if len(owners) > MAX_TERMS:
        raise InputError(f"A model can have {MAX_TERMS} terms of noise. Leave some out.")
    if len(set(owners)) < len(owners):
        twice = next(state for state, k in owners if owners.count((state, k)) > 1)
        raise InputError(f"The noise of {twice} is given twice. Keep one of them.")
    return noise
