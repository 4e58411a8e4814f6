"""Write small SBML models, with formulas as text."""

import libsbml

MATHML = 'xmlns="http://www.w3.org/1998/Math/MathML"'


def math(formula):
    if formula.startswith("<"):
        return f"<math {MATHML}>{formula}</math>"
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("?>")[2]


def _list(name, items):
    return f"<listOf{name}>\n{''.join(items)}\n</listOf{name}>\n" if items else ""


def species(name, start=1, *, given="Concentration", at="cell", amount=False, boundary=False):
    return (
        f'<species id="{name}" compartment="{at}" initial{given}="{start}" constant="false" '
        f'hasOnlySubstanceUnits="{amount:d}" boundaryCondition="{boundary:d}"/>'
    )


def reaction(name, reactants, products, law, **local):
    """A side is a string of one-letter species, each as often as it takes part."""

    def side(letters):
        return [
            f'<speciesReference species="{one}" stoichiometry="{letters.count(one)}" constant="1"/>'
            for one in dict.fromkeys(letters)
        ]

    own = [f'<localParameter id="{key}" value="{value}"/>' for key, value in local.items()]
    return (
        f'<reaction id="{name}" reversible="false">{_list("Reactants", side(reactants))}'
        f"{_list('Products', side(products))}"
        f"<kineticLaw>{math(law)}{_list('LocalParameters', own)}</kineticLaw></reaction>"
    )


def sbml(
    species=(),
    reactions=(),
    *,
    params=(),
    sizes=(("cell", 1),),
    rates=(),
    rules=(),
    initial=(),
    functions=(),
    more="",
):
    def each(template, table, form=str):
        return [template.format(name, form(value)) for name, value in dict(table).items()]

    parts = {
        "FunctionDefinitions": each(
            '<functionDefinition id="{}">{}</functionDefinition>', functions, math
        ),
        "Compartments": each('<compartment id="{}" size="{}" constant="false"/>', sizes),
        "Species": species,
        "Parameters": each('<parameter id="{}" value="{}" constant="false"/>', params),
        "InitialAssignments": each(
            '<initialAssignment symbol="{}">{}</initialAssignment>', initial, math
        ),
        "Rules": each('<rateRule variable="{}">{}</rateRule>', rates, math)
        + each('<assignmentRule variable="{}">{}</assignmentRule>', rules, math),
        "Reactions": reactions,
    }
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">\n'
        f"<model>\n{''.join(_list(*part) for part in parts.items())}{more}</model>\n</sbml>\n"
    )
