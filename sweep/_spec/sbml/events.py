"""SBML's events as resets. Whatever an event assigns is a state, though it may have no rate.

An event that resizes a compartment keeps the amounts in it, and so rescales their concentrations.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from sweep._spec.formulas import Formula, read_formula
from sweep._spec.model import Model
from sweep._spec.sbml.network import Event, Network
from sweep._spec.sbml.quantities import Quantities


def as_impulse(event: Event, network: Network, quantities: Quantities) -> dict[str, Any]:
    assigned = {name: quantities.formula(key) for name, key in event.assignments.items()}
    new_values, states = dict(assigned), list(quantities.states)

    def after(t: Any, u: Any, p: Any) -> list[Any]:
        return [
            assigned[k](t, u, p) if k in assigned else x for k, x in zip(states, u, strict=True)
        ]

    for species, compartment in network.diluted.items():
        if not quantities.inputs_of(compartment).isdisjoint(assigned):
            plain = assigned.get(species) or quantities.formula(species)
            new_values[species] = _rescaled(plain, quantities.formula(compartment), after)
    return {"when": quantities.formula(event.trigger), "set": new_values}


def _rescaled(concentration: Formula, size: Formula, after: Callable[..., list[Any]]) -> Formula:
    return lambda t, u, p: concentration(t, u, p) * size(t, u, p) / size(t, after(t, u, p), p)


def with_rules_of_events(model: Model, network: Network, quantities: Quantities) -> Model:
    """What SBML says of events at one instant, and at the start."""
    resets = []
    for reset, event in zip(model._resets, network.events, strict=True):
        subject, variables = f"The trigger of {event.label}", reset.when.variables
        rank = event.priority and quantities.formula(event.priority)
        resets.append(
            reset._replace(
                when=replace(reset.when, subject=subject),
                priority=read_formula(rank, variables, f"the priority of {event.label}")
                if rank
                else None,
                reads_late=event.reads_late,
                persists=event.persists,
                at_start=event.at_start,
            )
        )
    return replace(model, _resets=tuple(resets))
