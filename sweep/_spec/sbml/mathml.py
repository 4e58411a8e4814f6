"""Turn libSBML's formulas into expressions.

A call is replaced by its function's body. Each argument is named and worked out once, so that
nested calls do not multiply the size of the formula.
"""

from collections.abc import Collection, Mapping

from sweep._errors import InputError, unknown
from sweep._spec.sbml.document import Document, Element, libsbml
from sweep._spec.sbml.operations import CONSTANTS, OPERATORS
from sweep._spec.text.expressions import EARLIER, MAX_OPERATIONS, Expression, Operation

TIME = "#time"
RATE = "'"
"""After a name, this makes the name of its rate of change."""
_KINDS = {
    getattr(libsbml, f"AST_{kind}"): kind
    for kind in (
        *OPERATORS,
        *CONSTANTS,
        *("NAME", "NAME_TIME", "FUNCTION", "FUNCTION_DELAY", "FUNCTION_RATE_OF"),
    )
}
# Before SBML had these, tools wrote a placeholder function with an annotation.
_MARK_OF_RATE, _MARK_OF_NOISE = "wikipedia.org/wiki/Derivative", "sbml.org/annotations/distribution"
_MOST_NESTED_CALLS = 50
Atom = float | str


def apply(operator: str, *operands: Expression | Atom) -> Expression:
    program = [
        item
        for operand in operands
        for item in (operand.program if isinstance(operand, Expression) else [operand])
    ]
    if not operands:
        return Expression((OPERATORS[operator].if_empty,))
    return Expression((*program, Operation(OPERATORS[operator].function, len(operands))))


class Translator:
    """`known` holds the names that formulas may use."""

    def __init__(self, document: Document, known: Collection[str]) -> None:
        self.arguments: dict[str, Expression] = {}
        self._document, self._known = document, known
        self._functions = {f.getId(): f for f in document.model.getListOfFunctionDefinitions()}
        self._calls: list[str] = []
        self._terms = 0

    def read(self, owner: Element, local: Mapping[str, Atom] | None = None) -> Expression:
        """The formula of a rule, a kinetic law or the like. `local` names hide the model's."""
        return self._translate(owner.getMath(), owner, local or {})

    def name_for(self, expression: Expression) -> str:
        name = f"#{len(self.arguments)}"
        self.arguments[name] = expression
        return name

    def _translate(self, root: Element, owner: Element, local: Mapping[str, Atom]) -> Expression:
        backwards: list[Atom | Operation] = []
        todo = [root]
        while todo:
            node = todo.pop()
            self._count_term()
            kind = _KINDS.get(node.getType(), "")
            operands = [node.getChild(i) for i in range(node.getNumChildren())]
            if kind in OPERATORS:
                backwards.append(self._operation(kind, len(operands), owner))
                todo += operands
            elif kind == "FUNCTION_DELAY":
                backwards.append(self._delayed(operands, owner, local))
            elif kind in ("FUNCTION", "FUNCTION_RATE_OF"):
                backwards.append(self._call(node, operands, owner, local))
            else:
                backwards.append(self._atom(node, kind, owner, local))
        return Expression(tuple(reversed(backwards)))

    def _count_term(self) -> None:
        self._terms += 1
        if self._terms > MAX_OPERATIONS:
            raise InputError(
                f"{self._document.label} has over {MAX_OPERATIONS:,} terms with its functions "
                "written out, the most for a model."
            )

    def _operation(self, kind: str, count: int, owner: Element) -> Operation | float:
        operator = OPERATORS[kind]
        if not operator.fewest <= count <= operator.most:
            name = kind.rpartition("_")[2].lower()
            raise self._document.error(owner, f"<{name}> cannot take {count} operand(s).")
        return Operation(operator.function, count) if count else operator.if_empty

    def _atom(self, node: Element, kind: str, owner: Element, local: Mapping[str, Atom]) -> Atom:
        if node.getType() == libsbml.AST_REAL_E:
            # libSBML multiplies the two parts, which rounds twice.
            return float(f"{node.getMantissa():.17f}e{node.getExponent()}")
        if node.isNumber():
            return float(node.getValue())
        if kind in CONSTANTS:
            return CONSTANTS[kind]
        if kind == "NAME_TIME":
            return TIME
        name = node.getName()
        if kind != "NAME":
            raise self._document.error(owner, f"the MathML {name or 'here'} is not supported.")
        if name not in local and name not in self._known:
            raise self._document.error(owner, str(unknown("name", name, [*local, *self._known])))
        return local.get(name, name)

    def _call(
        self, node: Element, operands: list[Element], owner: Element, local: Mapping[str, Atom]
    ) -> Atom:
        name = node.getName()
        if len(self._calls) > _MOST_NESTED_CALLS:
            raise self._document.error(
                owner, f"{name} calls itself, or calls are over {_MOST_NESTED_CALLS} deep."
            )
        self._calls.append(name)
        values = [self._named(self._translate(operand, owner, local)) for operand in operands]
        if node.getType() == libsbml.AST_FUNCTION_RATE_OF:
            result = self._rate_of(values, owner)
        else:
            result = self._body(name, values, owner)
        self._calls.pop()
        return result

    def _delayed(self, operands: list[Element], owner: Element, local: Mapping[str, Atom]) -> Atom:
        if len(operands) != 2 or len(self._calls) > _MOST_NESTED_CALLS:
            raise self._document.error(owner, "delay takes 2 arguments, and cannot nest so deep.")
        self._calls.append("delay")
        value, delay = (self._named(self._translate(each, owner, local)) for each in operands)
        self._calls.pop()
        return self._named(Expression((value, *apply("MINUS", TIME, delay).program, EARLIER)))

    def _body(self, name: str, values: list[Atom], owner: Element) -> Atom:
        if name not in self._functions:
            raise self._document.error(owner, str(unknown("function", name, self._functions)))
        function = self._functions[name]
        annotation = function.getAnnotationString()
        if _MARK_OF_RATE in annotation:
            return self._rate_of(values, owner)
        if _MARK_OF_NOISE in annotation:
            raise self._document.error(owner, f"random numbers, as from {name}, are not supported.")
        if function.getBody() is None:
            raise self._document.error(function, f"the function {name} has no formula. Add one.")
        names = [function.getArgument(i).getName() for i in range(function.getNumArguments())]
        if len(names) != len(values):
            raise self._document.error(
                owner, f"{name} takes {len(names)} argument(s), not {len(values)}."
            )
        bound = dict(zip(names, values, strict=True))
        return self._named(self._translate(function.getBody(), function, bound))

    def _rate_of(self, values: list[Atom], owner: Element) -> Atom:
        if len(values) != 1:
            raise self._document.error(owner, f"rateOf takes 1 argument, not {len(values)}.")
        return values[0] + RATE if isinstance(values[0], str) else 0.0

    def _named(self, expression: Expression) -> Atom:
        first, *rest = expression.program
        if not rest and not isinstance(first, Operation):
            return first
        return self.name_for(expression)
