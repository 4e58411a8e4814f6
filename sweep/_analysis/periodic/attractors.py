"""The cycles that trajectories reach, since no Hopf point leads to some of them.

Trajectories run for a number of steps and not for a time, so no time scale has to be known. One
that comes back to the same point twice running gives a rough cycle, for collocation to solve.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.interpolate import CubicSpline

from sweep._analysis.continuation import Span
from sweep._analysis.faces import Face, Subject
from sweep._analysis.periodic.mesh import FEWEST_PIECES, MOST_PIECES, Mesh
from sweep._backend import kernel
from sweep._backend.task import Task
from sweep._engine.records import Values
from sweep._engine.stepping import control
from sweep._engine.system.field import Field
from sweep._engine.system.system import System

_STEPS, _CALLS, _CALLS_KEPT = 512, 12, 6
_RTOL, _FIRST_STEP, _LONGEST_STEP = 1e-6, 1e-6, 1e30
_OTHER_STARTS, _MOST_FACES = 4, 8
_AT_REST, _DYING, _UNBOUNDED = 1e-5, 1e-9, 1e12
_RETURNED, _SAME_BOX, _STEPS_PER_PIECE = 2e-3, 2e-3, 2


class Loop(NamedTuple):
    """A rough cycle, with its populations as logarithms."""

    face: Face
    value: float
    period: float
    mesh: Mesh
    orbit: np.ndarray


class _Run(NamedTuple):
    params: Values
    size: Values
    h: Values
    w: Values


def loops_reached(subject: Subject, span: Span, count: int) -> list[Loop]:
    """From several starts at each of `count` values of the parameter. The shortest come first."""
    if len(subject.start) < 2:
        return []
    starts, values = _starts(subject), span.spread(count)[: count + 1]
    values = np.repeat(values, len(starts))
    params = np.tile(subject.params[:, None], len(values))
    params[span.index] = values
    x = np.tile(starts.T, len(values) // len(starts))
    loops, seen = [], np.zeros((0, 1 + 2 * len(x)))
    for k, times, states in _trajectories(subject, params, x):
        late = states[len(states) // 2 :]
        # Most starts reach the same attractor, which its extremes show.
        box, unit = (
            np.r_[k // len(starts), late.min(axis=0), late.max(axis=0)],
            np.ptp(late, axis=0),
        )
        if np.all(np.abs(seen - box) <= _SAME_BOX * np.r_[0, unit, unit], axis=1).any():
            continue
        if loop := _last_loop(subject, float(values[k]), times, states):
            loops.append(loop)
            seen = np.vstack([seen, box])
    return sorted(loops, key=lambda loop: loop.period)


def _starts(subject: Subject) -> np.ndarray:
    """The model's own, some around it, and one without each population."""
    if subject.system.conserved:
        return subject.start[None]
    random, n = np.random.default_rng(0), len(subject.start)
    others = subject.size * 10 ** random.uniform(-1, 1, (_OTHER_STARTS, n))
    signs = np.resize([[1], [-1]], (_OTHER_STARTS, 1)) * random.choice([1, -1], n)
    others *= np.where(subject.system.is_positive | subject.system.is_population, 1, signs)
    without = (subject.size * (1 - np.eye(n)))[subject.can_vanish & (n > 2)][:_MOST_FACES]
    return np.vstack([subject.start, others, without])


def _trajectories(
    subject: Subject, params: np.ndarray, x: np.ndarray
) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """The number, the last times and the last states of each that neither rests nor escapes."""
    system, size = replace(subject.system, swept=()), subject.size[:, None]
    task = Task(f"steps {system!r}", partial(_take_steps, system))
    run = _Run(params, size + 0 * x, np.full(x.shape[1], _FIRST_STEP), system.to_working(x))
    going, lengths, states = np.arange(x.shape[1]), np.zeros((0, x.shape[1])), x[:, None][:, :0]
    for _ in range(_CALLS):
        run, taken, w = kernel.run(task, np.zeros(1), run)
        new = system.from_working(w.swapaxes(0, 1).reshape(len(x), -1)).reshape(len(x), _STEPS, -1)
        late = new[:, _STEPS // 2 :]
        moving = np.any(np.ptp(late, axis=1) > _AT_REST * size, axis=0)
        keep = moving & np.all(np.abs(late) < _UNBOUNDED * size[..., None], axis=(0, 1))
        lengths = np.concatenate([lengths, taken])[-_CALLS_KEPT * _STEPS :, keep]
        states = np.concatenate([states, new], axis=1)[:, -_CALLS_KEPT * _STEPS :, keep]
        going, run = going[keep], _Run(*(part[..., keep] for part in run))
        if not len(going):
            return
    for column, number in enumerate(going.tolist()):
        times = np.cumsum(lengths[:, column])
        moved = np.diff(times, prepend=0) > 0
        if moved.sum() > _STEPS:
            yield number, times[moved], states[:, moved, column].T


def _take_steps(system: System, _: Array, run: _Run) -> tuple[_Run, Array, Array]:
    """The run after them, and each step's length and end. A rejected step has no length."""
    field, zero = Field(system, run.params, jnp.zeros(0)), jnp.zeros(())
    peak = jnp.where(system.is_log, jnp.log(run.size), run.size)
    accuracy = control.Accuracy(zero + _RTOL, run.size, peak, zero + _LONGEST_STEP)

    def step(now: control.Motion, _: None) -> tuple[control.Motion, tuple[Array, Array]]:
        trial = control.attempt("implicit", field, now, accuracy)
        now = control.take(now, trial, trial.accurate, trial.next_h)
        return now, (jnp.where(trial.accurate, trial.h, 0.0), now.w[0])

    start = control.launch(field, zero, run.h, run.w[None], None)
    now, (lengths, path) = jax.lax.scan(step, start, length=_STEPS)
    return run._replace(h=now.h, w=now.w[0]), lengths, path


def _last_loop(
    subject: Subject, value: float, times: np.ndarray, states: np.ndarray
) -> Loop | None:
    dying = states[len(times) // 2 :].max(axis=0) < _DYING * subject.size
    face = Face(subject, subject.can_vanish & dying)
    w = np.where(face.positive, np.log(states[:, face.free]), states[:, face.free])
    if face.n < 2 or not np.isfinite(w).all():
        return None
    unit = np.ptp(w[len(w) // 2 :], axis=0) + _AT_REST * np.where(face.positive, 1.0, face.size)
    path = CubicSpline(times, w / unit)
    # The section is laid where the motion is fast, and so is crossed at a sharp time.
    speeds = np.linalg.norm(path(times[-_STEPS // 4 :], 1), axis=1)
    end = times[-_STEPS // 4 + np.argmax(speeds)]
    origin, normal = path(end), path(end, 1)
    heights = (w / unit - origin) @ normal
    crossings = times[:-1][(heights[:-1] < 0) & (heights[1:] >= 0)]
    for _ in range(4):
        crossings = crossings - (path(crossings) - origin) @ normal / (path(crossings, 1) @ normal)
    back = crossings[np.linalg.norm(path(crossings) - origin, axis=1) < _RETURNED]
    back = back[back < times[np.searchsorted(times, end) - 1]]
    if len(back) < 2 or abs((back[-1] - back[-2]) / (end - back[-1]) - 1) > 10 * _RETURNED:
        return None
    begin, period = back[-1], end - back[-1]
    own = np.ptp(path(times[times >= begin]), axis=0)
    if np.linalg.norm(path(begin) - origin) > _RETURNED * np.linalg.norm(own):
        return None  # a spiral, which has shrunk to a small part of what it was
    edges = np.r_[0, (times[(times > begin) & (times < end)] - begin) / period, 1]
    pieces = 2 ** np.ceil(np.log2(len(edges) / _STEPS_PER_PIECE))
    mesh = Mesh.like(edges, int(np.clip(pieces, FEWEST_PIECES, MOST_PIECES)))
    return Loop(face, value, period, mesh, path(begin + period * mesh.times) * unit)
