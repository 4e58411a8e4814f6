"""Which terms of a model's equations are new infections, as papers split them.

Each equation is multiplied out into terms. Denominators, the arguments of functions, sums of
parameters and pools such as `N - I - V` stay whole. A term may be a new infection if it mentions an
infected state, and also an uninfected one or the state that it feeds, unless it only moves the
infected from one class to another. It is one where it rises with the infected.
"""

from collections.abc import Sequence
from typing import NamedTuple

from sweep._engine.system.graph import CONSTANT, PARAMETER, STATE, TIME, Graph
from sweep._errors import InputError

_MOST_TERMS = 2000
ASK = 'Name the new infections, as in new_infections = { E = "beta*S*I" }.'
_SIGNS = {"add": " + ", "sub": " - ", "mul": "*", "div": "/", "pow": "^", "integer_pow": "^"}
_BINDING = {"add": 0, "sub": 0, "neg": 0, "mul": 1, "div": 1, "pow": 2, "integer_pow": 2}
_DEEPEST_SHOWN = 8


class Term(NamedTuple):
    sign: int
    above: tuple[int, ...]
    below: tuple[int, ...] = ()
    """With `above`, the nodes of its denominator and its numerator."""

    def times(self, other: "Term") -> "Term":
        above, below = sorted(self.above + other.above), sorted(self.below + other.below)
        return Term(self.sign * other.sign, tuple(above), tuple(below))

    def negated(self) -> "Term":
        return self._replace(sign=-self.sign)


def candidates(graph: Graph, infected: Sequence[int]) -> tuple[tuple[Term, ...], ...]:
    """For each infected state, the terms that are new infections wherever they rise."""
    if graph.hides_states:
        raise InputError(f"The equations use a loop or a table, which hides their terms. {ASK}")
    terms = _terms_of(graph)

    def is_candidate(state: int, term: Term) -> bool:
        mentioned = set().union(*map(graph.states_behind, term.above + term.below))
        sources = {other for other, each in enumerate(terms) if term.negated() in each} - {state}
        is_transfer = bool(sources) and sources <= set(infected)
        meets = state in mentioned or not mentioned <= set(infected)
        return bool(mentioned & set(infected)) and meets and not is_transfer

    return tuple(tuple(term for term in terms[i] if is_candidate(i, term)) for i in infected)


def _terms_of(graph: Graph) -> list[list[Term]]:
    found: dict[int, list[Term]] = {}

    def as_factor(index: int) -> list[Term]:
        return [Term(1, (index,))] if _is_pool(graph, index, found[index]) else found[index]

    for index in graph.needed:
        node = graph.nodes[index]
        first, last = (node.args[0], node.args[-1]) if node.args else (index, index)
        if node.op == "neg":
            terms = [term.negated() for term in found[first]]
        elif node.op == "mul":
            terms = [a.times(b) for a in as_factor(first) for b in as_factor(last)]
        elif node.op == "div":
            terms = [term.times(Term(1, (), (last,))) for term in as_factor(first)]
        elif node.op in ("add", "sub") and graph.uses_state[index]:
            terms = found[first] + [t if node.op == "add" else t.negated() for t in found[last]]
        else:
            terms = [Term(1, (index,))]
        if len(terms) > _MOST_TERMS:
            raise InputError(f"Multiplied out, an equation has over {_MOST_TERMS:,} terms. {ASK}")
        found[index] = terms
    return [found[root] for root in graph.outputs]


def _is_pool(graph: Graph, index: int, terms: list[Term]) -> bool:
    """A constant less some states: those who are left to be infected."""

    def states_in(term: Term) -> list[str]:
        return [graph.nodes[k].op for k in term.above + term.below if graph.uses_state[k]]

    constants = [term.sign for term in terms if not states_in(term)]
    taken = all(term.sign < 0 and states_in(term) == [STATE] for term in terms if states_in(term))
    return graph.nodes[index].op in ("add", "sub") and constants == [1] and taken


def written(graph: Graph, term: Term, states: Sequence[str], params: Sequence[str]) -> str:
    def text(index: int, binding: int, depth: int = 0) -> str:
        op, args, value = graph.nodes[index]
        if op in (STATE, PARAMETER):
            return (states if op == STATE else params)[value]
        if op in (CONSTANT, TIME) or depth > _DEEPEST_SHOWN:
            return f"{value:g}" if op == CONSTANT else "t" if op == TIME else "..."
        if op not in _BINDING:
            return f"{op}({', '.join(text(arg, 0, depth + 1) for arg in args)})"
        own = _BINDING[op]
        right = text(args[-1], own + (op not in ("add", "mul")), depth + 1)
        whole = f"-{right}" if op == "neg" else text(args[0], own, depth + 1) + _SIGNS[op] + right
        return f"({whole})" if own < binding else whole

    above = sorted(term.above, key=graph.uses_state.__getitem__)
    product = "*".join(text(index, 1) for index in above)
    return "-" * (term.sign < 0) + "/".join([product, *(text(index, 2) for index in term.below)])
