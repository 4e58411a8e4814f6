"""Take the measures that a job asks for."""

from typing import NamedTuple

import numpy as np

from sweep._arrays import Floats
from sweep._engine.measures.attractors import Attractors
from sweep._engine.measures.outputs import outputs_over
from sweep._engine.measures.peaks import maxima, peaks
from sweep._engine.measures.spectrum import spectrum
from sweep._engine.measures.transient import notes_for_transients
from sweep._engine.system.equations import Equations


class Request(NamedTuple):
    names: tuple[str, ...] = ()
    most_maxima: int = 0
    outputs: Equations | None = None

    def __bool__(self) -> bool:
        return bool(self.names) or self.outputs is not None


def on_attractors(request: Request, found: Attractors, since: Floats) -> dict[str, np.ndarray]:
    """The cube's variables, with the points on the last axis."""
    results = {}
    if "peaks" in request.names:
        results["peaks"] = peaks(found)
    if "maxima" in request.names:
        results["maxima"] = maxima(found, request.most_maxima)
    if "spectrum" in request.names:
        results["spectrum"] = spectrum(found)
    if request.outputs is not None:
        summary = outputs_over(found, request.outputs, since)
        results |= dict(zip(("output_min", "output_max", "output_mean"), summary, strict=True))
    if "transient" in request.names:  # taken later, since it starts before any stimulus
        results |= notes_for_transients(found.arrival, since)
    return results
