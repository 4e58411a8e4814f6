"""Whether a reset still lies between a trajectory and the limit that it seems to be heading for."""

import numpy as np

from sweep._arrays import Flags, States
from sweep._engine.kernels import Kernels
from sweep._engine.records import Integrator
from sweep._engine.structure.job import params_at
from sweep._engine.system import conditions

_ALL_BUT_GONE = 1e-300


def has_threshold_ahead(
    kernels: Kernels, at: Integrator, vanished: Flags, limit: States | None = None
) -> Flags:
    """Without `limit`, only the `vanished` states move on. A reset may restock those yet."""
    system = kernels.system
    if system.resets is None:
        return np.zeros(len(at.t), bool)
    here, params = system.from_working(at.w), params_at(kernels.params, system.swept, at.swept)
    underflowed = system.is_log[:, None] & (here == 0) & ~system.absent(at.w, at.peak)
    here = np.where(underflowed, _ALL_BUT_GONE, here)
    there = np.where(vanished, np.minimum(here, _ALL_BUT_GONE), here if limit is None else limit)
    graph = system.resets.conditions.graph
    before, after = (conditions.read(np, graph, at.t, x, params).sides for x in (here, there))
    return (before != after).any(axis=0)
