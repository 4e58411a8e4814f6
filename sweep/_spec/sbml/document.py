"""Parse SBML with libSBML, and refuse by name what is not an ordinary differential equation."""

import re
from typing import Any

from sweep._errors import InputError, needs_extra
from sweep._spec.sbml.markup import DRAWING_PACKAGES, checked

with needs_extra("sbml", "Reading SBML"):
    import libsbml

Element = Any
"""One of libSBML's objects. It lives only as long as its document."""
_RULES_FOR_PROSE = (*range(10401, 10405), *range(10801, 10806))
"""The numbers of SBML's validation rules for annotations and notes."""
_DRAWING = re.compile(rf"[Pp]ackage '?({'|'.join(DRAWING_PACKAGES)})(_L2)?\b")


def _is_cosmetic(error: Element) -> bool:
    """Published files often have faults in their notes and diagrams, which change no equation."""
    return (
        error.getErrorId() in _RULES_FOR_PROSE
        or error.getPackage() in DRAWING_PACKAGES
        or _DRAWING.search(error.getMessage()) is not None
    )


class Document:
    """`label` names the file in messages."""

    def __init__(self, text: str, label: str) -> None:
        self.label = label
        self.notes: list[str] = []
        self._document = libsbml.readSBMLFromString(checked(text, label))
        self._refuse_errors()
        self.model: Element = self._document.getModel()
        if self.model is None:
            raise InputError(f"{label} has no <model>. Export the model as SBML again.")
        self._refuse_other_dynamics()
        if self.model.getNumConstraints():
            self.note(self.model.getConstraint(0), "constraints are not checked.")

    def error(self, element: Element, problem: str) -> InputError:
        return InputError(f"{self.label}, line {element.getLine()}: {problem}")

    def note(self, element: Element, remark: str) -> None:
        self.notes.append(f"{self.label}, line {element.getLine()}: {remark}")

    def _refuse_errors(self) -> None:
        for i in range(self._document.getNumErrors()):
            error = self._document.getError(i)
            if error.isFatal() or (error.isError() and not _is_cosmetic(error)):
                # The general rule comes first, then its reference, then what is wrong here.
                detail = error.getMessage().strip().splitlines()[-1].strip()
                detail = "" if detail.startswith("Reference:") else f" {detail[:300]}"
                summary = error.getShortMessage().rstrip(".")
                raise self.error(error, f"this is not valid SBML. {summary}.{detail}")

    def _refuse_other_dynamics(self) -> None:
        for event in self.model.getListOfEvents():
            delay = event.getDelay().getMath() if event.isSetDelay() else None
            if delay is not None and not (delay.isNumber() and delay.getValue() == 0):
                raise self.error(
                    event,
                    "events with a delay are not supported. If the trigger is a time, add the "
                    "delay to that.",
                )
        for rule in self.model.getListOfRules():
            if rule.isAlgebraic():
                raise self.error(
                    rule,
                    "algebraic rules are not supported. Solve it for one variable, and write "
                    "that as an assignment rule.",
                )
        for reaction in self.model.getListOfReactions():
            if reaction.isSetFast() and reaction.getFast():
                raise self.error(
                    reaction,
                    f"fast reactions, such as {reaction.getId()}, are not supported. "
                    'Give it large rate constants and fast="false".',
                )
