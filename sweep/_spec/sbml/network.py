"""What an SBML model says of each of its quantities: its number, its start, its rule or its rate.

A species stands for its concentration, unless it has only substance units or its compartment has
no dimensions. A kinetic law gives an amount per time, so a concentration c in a volume V follows

    dc/dt = (sum of stoichiometry * law - c dV/dt) / V.
"""

import math
from collections import defaultdict
from typing import NamedTuple

from sweep._errors import unknown
from sweep._spec.sbml.document import Document, Element
from sweep._spec.sbml.mathml import RATE, Atom, Translator, apply
from sweep._spec.text.expressions import MAX_OPERATIONS, Expression


class Event(NamedTuple):
    """Its formulas are given by their names among the network's `arguments`."""

    label: str
    trigger: str
    assignments: dict[str, str]
    priority: str | None
    reads_late: bool
    persists: bool
    at_start: bool


class Network:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.elements: dict[str, Element] = {}
        """Every quantity, with the species first."""
        self.numbers: dict[str, float] = {}
        """The values that the file gives, of constants and of states at the start."""
        self.initial: dict[str, Expression] = {}
        """Formulas that take the place of those numbers."""
        self.rules: dict[str, Expression] = {}
        self.rates: dict[str, Expression] = {}
        self.fluxes: dict[str, Expression] = {}
        self.diluted: dict[str, str] = {}
        """The concentrations in compartments that may change size, each with its compartment."""
        self._model = model = document.model
        self._reactions: dict[str, Element] = {}
        self._declare()
        self._translator = Translator(document, {*self.elements, *self._reactions})
        self._read_rules()
        for name, element in self.elements.items():
            if name not in self.initial and name not in self.rules:
                self._read_number(name, element)
        for name, reaction in self._reactions.items():
            self.fluxes[name] = self._flux(name, reaction)
        self.events = list(filter(None, map(self._event, model.getListOfEvents())))
        held = {
            assignment.getVariable(): Expression((0.0,))
            for event in model.getListOfEvents()
            for assignment in event.getListOfEventAssignments()
        }
        self.rates = {k: v for k, v in held.items() if model.getSpecies(k) is None} | self.rates
        changes = self._changes()
        for species in model.getListOfSpecies():
            self._read_species_rate(species, changes.get(species.getId()))
        self.rates = held | self.rates or dict.fromkeys(self._idle_species(), Expression((0.0,)))
        self.arguments = self._translator.arguments

    def _declare(self) -> None:
        model = self._model
        references = [
            reference
            for reaction in model.getListOfReactions()
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts())
            if reference.isSetId() and model.getLevel() > 2
        ]
        quantities = (
            *model.getListOfSpecies(),
            *model.getListOfParameters(),
            *model.getListOfCompartments(),
            *references,
        )
        for table, elements in (
            (self.elements, quantities),
            (self._reactions, model.getListOfReactions()),
        ):
            for element in elements:
                if (name := element.getId()) in self.elements or name in self._reactions:
                    raise self.document.error(element, f"the id {name} is used twice. Rename one.")
                table[name] = element
        if len(self.elements) > MAX_OPERATIONS:
            raise self.document.error(model, f"a model can have {MAX_OPERATIONS:,} quantities.")

    def _read_rules(self) -> None:
        for rule in self._model.getListOfRules():
            table = self.rates if rule.isRate() else self.rules
            self._read_rule(rule, rule.getVariable(), table, self.rates)
        for assignment in self._model.getListOfInitialAssignments():
            self._read_rule(assignment, assignment.getSymbol(), self.initial, self.initial)

    def _read_rule(
        self, rule: Element, name: str, table: dict[str, Expression], rivals: dict[str, Expression]
    ) -> None:
        if not rule.isSetMath():
            return
        self._require(name, rule)
        if name in self.rules or name in rivals:
            raise self.document.error(rule, f"{name} already has a rule. Remove one of the two.")
        table[name] = self._translator.read(rule)

    def _event(self, event: Element) -> Event | None:
        """None if it lacks a trigger or an assignment, and so does nothing."""
        trigger, priority = event.getTrigger(), event.getPriority()
        read, name_for = self._translator.read, self._translator.name_for
        assignments: dict[str, str] = {}
        for each in event.getListOfEventAssignments():
            if (
                name := self._require(each.getVariable(), each)
            ) in self.rules or name in assignments:
                raise self.document.error(each, f"{name} is assigned twice. Remove one of the two.")
            assignments |= {name: name_for(read(each))} if each.isSetMath() else {}
        if trigger is None or not trigger.isSetMath() or not assignments:
            return None
        return Event(
            f"the event {event.getId() or f'on line {event.getLine()}'}",
            name_for(apply("RELATIONAL_NEQ", read(trigger), 0.0)),
            assignments,
            name_for(read(priority)) if priority is not None and priority.isSetMath() else None,
            reads_late=not event.getUseValuesFromTriggerTime(),
            persists=trigger.getPersistent(),
            at_start=not trigger.getInitialValue(),
        )

    def _require(self, name: str, user: Element) -> str:
        if name not in self.elements:
            raise self.document.error(user, str(unknown("name", name, self.elements)))
        return name

    def _read_number(self, name: str, element: Element) -> None:
        match element.getElementName():
            case "species" | "specie":
                self._read_species_start(name, element)
            case "compartment":
                self.numbers[name] = self._size(element)
            case "speciesReference":
                self.numbers[name] = self._plain_stoichiometry(element)
            case _ if element.isSetValue():
                self.numbers[name] = element.getValue()

    def _size(self, compartment: Element) -> float:
        if compartment.isSetSize() or compartment.getLevel() == 1:
            return compartment.getSize()
        if compartment.getSpatialDimensionsAsDouble() != 0:
            self.document.note(compartment, f"{compartment.getId()} has no size, so it is 1.")
        return 1.0

    def _plain_stoichiometry(self, reference: Element) -> float:
        if math.isnan(value := reference.getStoichiometry()):
            self.document.note(
                reference, f"{reference.getSpecies()} has no stoichiometry here, so it is 1."
            )
            return 1.0
        return value / reference.getDenominator()

    def _compartment(self, species: Element) -> Element:
        if (found := self._model.getCompartment(species.getCompartment())) is None:
            known = [compartment.getId() for compartment in self._model.getListOfCompartments()]
            problem = unknown("compartment", species.getCompartment(), known)
            raise self.document.error(species, str(problem))
        return found

    def is_amount(self, species: Element) -> bool:
        pointlike = self._compartment(species).getSpatialDimensionsAsDouble() == 0
        return species.getHasOnlySubstanceUnits() or pointlike

    def _read_species_start(self, name: str, species: Element) -> None:
        if species.isSetInitialAmount():
            value, operator = species.getInitialAmount(), "DIVIDE"
        elif species.isSetInitialConcentration():
            value, operator = species.getInitialConcentration(), "TIMES"
        else:
            self.document.note(species, f"{name} has no initial value, so it starts at 0.")
            self.numbers[name] = 0.0
            return
        compartment = self._compartment(species)
        volume = compartment.getId()
        if species.isSetInitialAmount() == self.is_amount(species):
            self.numbers[name] = value
        elif volume in self.initial or volume in self.rules:
            self.initial[name] = apply(operator, value, volume)
        elif (size := self._size(compartment)) == 0:
            raise self.document.error(compartment, f"{volume} holds {name}. Give it a size over 0.")
        else:
            self.numbers[name] = value / size if operator == "DIVIDE" else value * size

    def _flux(self, name: str, reaction: Element) -> Expression:
        law = reaction.getKineticLaw()
        if law is None or not law.isSetMath():
            raise self.document.error(reaction, f"the reaction {name} has no kinetic law. Add one.")
        local: dict[str, Atom] = {}
        for parameter in map(law.getParameter, range(law.getNumParameters())):
            if parameter.getId() in local:
                raise self.document.error(parameter, f"{name} has {parameter.getId()} twice.")
            full = f"{name}_{parameter.getId()}"
            while full in self.elements or full in self._reactions:
                full += "_"
            local[parameter.getId()], self.elements[full] = full, parameter
            self._read_number(full, parameter)
        return self._translator.read(law, local)

    def _changes(self) -> dict[str, list[Expression]]:
        """For each species, the amount per time that each reaction adds."""
        changes: defaultdict[str, list[Expression]] = defaultdict(list)
        known = {species.getId() for species in self._model.getListOfSpecies()}
        for name, reaction in self._reactions.items():
            counts = defaultdict(list)
            for sign, references in (
                (-1.0, reaction.getListOfReactants()),
                (1.0, reaction.getListOfProducts()),
            ):
                for reference in references:
                    if reference.getSpecies() not in known:
                        problem = f"{reference.getSpecies()} is not a species. Declare it."
                        raise self.document.error(reference, problem)
                    counts[reference.getSpecies()].append(self._stoichiometry(reference, sign))
            for species, parts in counts.items():
                changes[species] += _net_change(parts, name)
        return changes

    def _stoichiometry(self, reference: Element, sign: float) -> float | Expression:
        if reference.isSetStoichiometryMath() and reference.getStoichiometryMath().isSetMath():
            return apply("TIMES", sign, self._translator.read(reference.getStoichiometryMath()))
        if reference.isSetId() and reference.getLevel() > 2:
            return apply("TIMES", sign, reference.getId())
        return sign * self._plain_stoichiometry(reference)

    def _read_species_rate(self, species: Element, changes: list[Expression] | None) -> None:
        """`changes` is None for a species that is no reactant and no product."""
        name, volume = species.getId(), self._compartment(species).getId()
        has_rule = name in self.rules or name in self.rates
        if species.getBoundaryCondition():
            changes = None
        elif changes and (has_rule or species.getConstant()):
            raise self.document.error(
                species,
                f"reactions change {name}, which {'has a rule' if has_rule else 'is constant'}. "
                'Give it boundaryCondition="true".',
            )
        diluted = not self.is_amount(species) and (volume in self.rules or volume in self.rates)
        if diluted and name not in self.rules:
            self.diluted[name] = volume
        is_held = changes is None or species.getConstant()
        if has_rule or (is_held and not diluted):
            return
        rate = apply("PLUS", *changes or ())
        if changes and (
            factor := species.getConversionFactor() or self._model.getConversionFactor()
        ):
            rate = apply("TIMES", self._require(factor, species), rate)
        if diluted:
            rate = apply("MINUS", rate, apply("TIMES", name, volume + RATE))
        self.rates[name] = rate if self.is_amount(species) else apply("DIVIDE", rate, volume)

    def _idle_species(self) -> list[str]:
        """Those that may change, though nothing changes them."""
        return [
            species.getId()
            for species in self._model.getListOfSpecies()
            if not (species.getBoundaryCondition() or species.getConstant())
            and species.getId() not in self.rules
        ]


def _net_change(counts: list[float | Expression], flux: str) -> list[Expression]:
    """Nothing for a catalyst, which is on both sides of its reaction."""
    if not all(isinstance(count, float) for count in counts):
        return [apply("TIMES", apply("PLUS", *counts), flux)]
    net = sum(count for count in counts if isinstance(count, float))
    if abs(net) == 1:
        return [apply("PLUS" if net > 0 else "MINUS", flux)]
    return [apply("TIMES", net, flux)] if net else []
