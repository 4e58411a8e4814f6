"""The extremes from the start onward.

The trajectory is integrated again as far as its verdict, and then until its distance from the
attractor has died away. The attractor's own extremes stand for the rest of time.
"""

from collections.abc import Callable

import numpy as np

from sweep._arrays import Floats, Parameters, States
from sweep._codes import Regime
from sweep._engine import thresholds as limit
from sweep._engine.kernels import Kernels
from sweep._engine.measures.tour import Extremes, Tour, go
from sweep._engine.structure.job import Structure
from sweep._engine.system.system import System
from sweep._engine.verdicts import NO_ATTRACTOR, Arrival

_NOTES = ("time", "since", "stiff")
_EFOLDS = 12.0
_PERIODS = 2.0
_THERE = 1e-6
_MORE_STEPS, _LEAST_STEPS = 4.0, 4096.0
"""Past its verdict a trajectory gets this multiple of its steps. One that needs more is closing in
so slowly that its swings only shrink."""


def notes_for_transients(arrival: Arrival, since: Floats) -> dict[str, Floats]:
    """These travel with each point's verdict, until `with_transients` takes them out."""
    return dict(zip(_NOTES, (arrival.at.t, since.copy(), arrival.stiff), strict=True))


def with_transients(
    structure: Structure,
    kernels_of: Callable[[System], Kernels],
    swept: Parameters,
    starts: States,
    results: dict[str, Floats],
) -> dict[str, Floats]:
    extremes = np.full((2, *starts.shape), np.nan)
    left = np.flatnonzero(~np.isin(results["regime"], NO_ATTRACTOR))
    for presume in (True, False):
        groups = structure.groups(swept[:, left], starts[:, left], 0.0 * left, True, presume)
        for group in groups if len(left) else ():
            points = left[group.points]
            found = {name: values[..., points] for name, values in results.items()}
            extremes[..., points] = _extremes_on_the_way(
                kernels_of(group.system), swept[:, points], starts[:, points], found
            )
        left = left[np.isnan(extremes[0][:, left]).all(axis=0)]
    kept = {name: values for name, values in results.items() if name not in _NOTES}
    return kept | {"transient_min": extremes[0], "transient_max": extremes[1]}


def _extremes_on_the_way(
    kernels: Kernels, swept: Parameters, starts: States, found: dict[str, Floats]
) -> tuple[Floats, Floats]:
    system, zero = kernels.system, np.zeros(starts.shape[-1])
    at = kernels.start(swept, zero, starts)[0]
    tours = Tour(
        at=at._replace(size=np.zeros_like(at.w)),
        stiff=found["stiff"],
        rtol=zero + max(limit.MEASURING * kernels.settings.rtol, limit.TIGHTEST_RTOL),
        longest=zero + np.inf,
        until=found["time"],
        steps_left=10 * (found["steps"] + _LEAST_STEPS),
        low=at.w,
        high=at.w,
    )
    tours = go(kernels, Extremes(), tours)
    closing_in = np.isin(found["attractor"], (Regime.SINK, Regime.LIMIT_CYCLE))
    decay = np.where(closing_in & (found["exponent"] < 0), -_EFOLDS / found["exponent"], 0.0)
    longer = np.fmax(decay, _PERIODS * found["period"])
    steps = np.maximum(_MORE_STEPS * found["steps"], _LEAST_STEPS)
    until = tours.at.t + system.stepping.whole(longer)
    ended = go(kernels, Extremes(), tours._replace(until=until, steps_left=steps))
    low = np.minimum(np.minimum(system.from_working(ended.low), starts), found["state_min"])
    high = np.maximum(np.maximum(system.from_working(ended.high), starts), found["state_max"])
    # In other coordinates the verdict may have come after a leap in time that cannot be repeated.
    x, slack = system.from_working(ended.at.w), _THERE * (high - low)
    there = (x >= found["state_min"] - slack) & (x <= found["state_max"] + slack)
    there = (
        (there | np.isnan(slack)).all(axis=0) & (ended.at.t >= found["since"]) & (ended.at.h > 0)
    )
    arrived = tours.has_arrived | there
    return np.where(arrived, low, np.nan), np.where(arrived, high, np.nan)
