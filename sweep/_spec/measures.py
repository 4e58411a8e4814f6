"""The measures that a job may ask for."""

from collections.abc import Iterable
from typing import Any

from sweep._errors import InputError, unknown

MEASURES = ("peaks", "maxima", "spectrum", "transient", "R0", "turing")


def read_measures(given: Any, has_outputs: bool) -> tuple[str, ...]:
    """From a name, or a list of them. Names may also be set apart by commas."""
    texts = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(text, str) for text in texts):
        raise InputError(f"Give measure as a list of names, from: {', '.join(MEASURES)}.")
    words = {word for text in texts for word in text.lower().replace(",", " ").split()}
    names = {"R0" if word == "r0" else word for word in words}
    if "outputs" in names and not has_outputs:
        raise InputError('The model has no outputs. Name some, as in outputs = { catch = "q*x" }.')
    for name in sorted(names - {*MEASURES, "outputs"}):  # a model's outputs are always measured
        raise unknown("measure", name, MEASURES)
    return tuple(name for name in MEASURES if name in names)
