"""A model from the text of an SBML file."""

from dataclasses import replace

from sweep._errors import InputError
from sweep._spec.formulas import MAX_IMPULSES, MAX_OUTPUTS
from sweep._spec.model import MAX_STATES, Model, model
from sweep._spec.sbml.document import Document
from sweep._spec.sbml.events import as_impulse, with_rules_of_events
from sweep._spec.sbml.mathml import RATE
from sweep._spec.sbml.network import Network
from sweep._spec.sbml.quantities import Quantities
from sweep._spec.sbml.table import MAX_SBML_BYTES
from sweep._spec.text.reader import first_few

_MOST_NAMED = 8
_NO_OUTPUT = "The rule for {} reads an earlier time, so it is no output."


def from_text(text: str, name: str, label: str) -> Model:
    """`label` names the file in messages."""
    if len(text) > MAX_SBML_BYTES:
        raise InputError(f"{label} is over {MAX_SBML_BYTES:,} characters, the most for SBML.")
    document = Document(text, label)
    network = Network(document)
    _check_size(network, label)
    quantities = Quantities(network)
    delayed = [rule for rule in network.rules if quantities.reads_earlier([rule])]
    outputs = {rule: quantities.formula(rule) for rule in network.rules if rule not in delayed}
    rates = [state + RATE for state in quantities.states]
    built = model(
        states=quantities.states,
        params=quantities.params,
        outputs=outputs,
        impulses=[as_impulse(event, network, quantities) for event in network.events],
        history=quantities.history() if quantities.reads_earlier(rates) else None,
        descriptions={
            key: element.getName()
            for key, element in network.elements.items()
            if element.getName() not in ("", key)
            and (key in quantities.states or key in quantities.params or key in outputs)
        },
    )(quantities.function(rates))
    notes = first_few(document.notes, _MOST_NAMED, label)
    return replace(
        with_rules_of_events(built, network, quantities),
        name=name,
        source=text,
        about=document.model.getName(),
        _recipe={"sbml": text, "name": name},
        _notes=tuple(f"Warning: {note}" for note in notes)
        + tuple(
            first_few([_NO_OUTPUT.format(rule) for rule in delayed], _MOST_NAMED, label, "rules")
        ),
        _assignments=quantities.assignments,
    )


def _check_size(network: Network, label: str) -> None:
    if not network.rates:
        raise InputError(
            f"{label} has no state: no species that may change, no rate rule and no event."
        )
    for count, most, kind in (
        (len(network.rates), MAX_STATES, "states"),
        (len(network.rules), MAX_OUTPUTS, "assignment rules"),
        (len(network.events), MAX_IMPULSES, "events"),
    ):
        if count > most:
            raise InputError(f"{label} has {count} {kind}, and a model can have {most}.")
