"""An SBML model as a dictionary, which can be checked without libSBML."""

from sweep._spec.schema import Strict

MAX_SBML_BYTES = 10**7


class SbmlText(Strict):
    """A model that is the text of an SBML file."""

    sbml: str
    name: str = "sbml"
