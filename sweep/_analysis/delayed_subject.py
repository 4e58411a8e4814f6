"""Give a model's steady states their delays, or refuse what cannot be analysed with them."""

from dataclasses import replace

from sweep._analysis.continuation import Span
from sweep._analysis.delayed import DelayedEquilibria, Lags
from sweep._analysis.faces import Subject
from sweep._engine.delays.system import Delays
from sweep._engine.kinds.steady import FixedPoints
from sweep._engine.system.graph import PARAMETER
from sweep._errors import InputError


def with_delays(subject: Subject, delays: Delays, spans: tuple[Span, ...]) -> Subject:
    if subject.system.conserved:
        raise InputError(
            "With delays and a conserved total, the equilibria depend on the whole history. Use "
            "the total to remove one state from the equations, or use sweep.run."
        )
    steady = subject.steady if isinstance(subject.steady, FixedPoints) else DelayedEquilibria()
    graph = delays.times.graph
    held = {graph.nodes[i].value for i in graph.needed if graph.nodes[i].op == PARAMETER}
    if isinstance(steady, FixedPoints) and held & {span.index for span in spans}:
        raise InputError("A map's delay is a whole number, so no branch follows it. Use sweep.run.")
    lags = Lags(delays, subject.kept, steady, subject.effort)
    return replace(subject, steady=steady, lags=lags)
