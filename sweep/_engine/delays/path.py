"""One trajectory of a delay equation at given times.

The times are dealt out in stretches, and each lane integrates from the start to its own. Samples
are read off the steps' quartics, so all lanes take the very same steps.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import Floats
from sweep._codes import REMEDIES, Reason
from sweep._engine import thresholds as limit
from sweep._engine.branching import choose
from sweep._engine.delays import breaks, stepping
from sweep._engine.delays.field import DelayField
from sweep._engine.delays.past import Piece, capacities
from sweep._engine.delays.stepping import Run
from sweep._engine.delays.system import DelaySystem
from sweep._engine.kernels import Kernels
from sweep._engine.records import Shared
from sweep._engine.stepping.motion import Accuracy
from sweep._engine.trajectory import Jumps, Path
from sweep._errors import InputError

_VALUES_PER_LANE = 2**14


class _Progress(NamedTuple):
    run: Run
    piece: Piece
    peak: Array
    steps_left: Array
    low: Array
    high: Array
    """With `low`, the extremes since the last sample."""


def trajectory(kernels: Kernels, start: Floats, times: Floats) -> Path:
    """From `start` at `times[0]`."""
    system = kernels.system
    assert isinstance(system, DelaySystem)
    system.delays.checked(kernels.params[:, None])
    length = _VALUES_PER_LANE // system.size
    firsts = np.arange(0, max(len(times) - 1, 1), length - 1)
    dealt = times[np.minimum(firsts + np.arange(length)[:, None], len(times) - 1)]
    each = np.ones(len(firsts))
    for capacity in capacities(1, system):
        given = start[:, None] * each, times[0] * each, capacity * each, firsts + 1.0, dealt
        samples, is_full = kernels.run("path", given, partial(_sampled, system))
        if not is_full.any():
            break
    else:
        raise InputError(REMEDIES[Reason.HISTORY_TOO_LONG])
    x, low, high = (
        system.from_working(w[1:].transpose(1, 2, 0).reshape(system.size, -1)[:, : len(times) - 1])
        for w in samples
    )
    states = np.column_stack([start, x])
    beyond = np.maximum(high - np.maximum(x, states[:, :-1]), np.minimum(x, states[:, :-1]) - low)
    no_resets = Jumps(times[:0], states[:, :0], states[:, :0])
    return Path(states, np.fmax.reduce(beyond, axis=1, initial=0.0), no_resets, False)


def _sampled(
    system: DelaySystem, shared: Shared, given: tuple[Array, ...]
) -> tuple[tuple[Array, ...], Array]:
    """Each time's state and the extremes before it; and whether the ring was too small."""
    start, origin, capacity, intervals, times = given
    field = DelayField.of(system, shared, jnp.zeros(0), start, origin)
    bound = np.where(system.is_log, np.log(limit.UNBOUNDED), limit.UNBOUNDED)

    def step(was: _Progress) -> _Progress:
        size, w = limit.FORESIGHT * limit.SIZE_MEMORY * was.peak, was.run.w[0]
        accuracy = Accuracy(shared.rtol, size, was.peak, 0 * origin, shared.max_step)
        trial = stepping.attempt(field, was.run, accuracy, origin + np.inf)
        run = trial.outcome(trial.accurate)
        peak = jnp.maximum(was.peak, system.magnitude(run.w[0]))
        left = jnp.where((peak > bound).any(), 0.0, was.steps_left - 1)
        piece = choose(trial.accurate, trial.piece, was.piece)
        return _Progress(run, piece, peak, left, jnp.minimum(was.low, w), jnp.maximum(was.high, w))

    def go_to(progress: _Progress, time: Array) -> tuple[_Progress, tuple[Array, ...]]:
        instant = breaks.instant(field, time)

        def going(progress: _Progress) -> Array:
            run = progress.run
            return (run.t < time - instant) & (progress.steps_left > 0) & run.can_go_on

        progress = jax.lax.while_loop(going, step, progress)
        run, arrived = progress.run, progress.run.t >= time - instant
        w = jnp.where(run.t <= time + instant, run.w[0], progress.piece.at(time)[0])
        w, left = jnp.where(arrived, w, np.nan), jnp.where(arrived, shared.max_steps, 0.0)
        return progress._replace(steps_left=left, low=w, high=w), (w, progress.low, progress.high)

    run, w = stepping.launch(field, capacity), field.first
    piece, steps = Piece.line(origin, run.h, run.w, run.slope), intervals * shared.max_steps
    last, samples = jax.lax.scan(
        go_to, _Progress(run, piece, system.magnitude(w), steps, w, w), times
    )
    return samples, last.run.ring.is_full
