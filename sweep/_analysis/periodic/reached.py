"""The cycles that the engine finds from several starts, since no Hopf point leads to some."""

from typing import NamedTuple

import numpy as np

from sweep._analysis.continuation import Span
from sweep._analysis.faces import Face, Subject
from sweep._analysis.periodic.collocation import Cycle
from sweep._codes import Regime
from sweep._engine.classify import classify_and_locate
from sweep._engine.kernels import Kernels
from sweep._engine.thresholds import Settings

_SETTINGS = Settings(rtol=1e-6, max_steps=4096, method="auto", chaos_efolds=np.inf)
"""Few steps, since what takes longer is mostly chaos."""
_OTHER_STARTS, _MOST_FACES = 4, 8
_SAME = 5e-3
"""Cycles are one if their periods, and their extremes as shares of the range, agree so well."""


class Reached(NamedTuple):
    face: Face
    value: float
    period: float
    low: np.ndarray
    high: np.ndarray
    w: np.ndarray
    """A state of the face on the cycle, with its populations as logarithms."""

    def is_like(self, other: "Cycle | Reached") -> bool:
        gaps = np.abs([self.low - other.low, self.high - other.high])
        near = gaps <= _SAME * (self.high - self.low + _SAME * np.abs(self.high))
        return bool(near.all() and abs(other.period / self.period - 1) < _SAME)


def cycles_reached(subject: Subject, span: Span, count: int) -> list[Reached]:
    """From several starts at each of `count` values of the parameter. The shortest come first."""
    system, starts = subject.system, _starts(subject)
    if system.size < 2:
        return []
    values = np.repeat(span.spread(count)[: count + 1], len(starts))
    params = np.tile(subject.params[:, None], len(values))
    params[span.index] = values
    verdicts, arrival = classify_and_locate(
        Kernels(system, subject.params, _SETTINGS),
        params[list(system.swept)],
        np.tile(starts.T, len(values) // len(starts)),
    )
    states, found = system.from_working(arrival.at.w), list[Reached]()
    logs = np.where(system.is_log[:, None], arrival.at.w, np.log(states))
    for k in np.flatnonzero(verdicts.attractor == Regime.LIMIT_CYCLE):
        low, high = verdicts.state_min[:, k], verdicts.state_max[:, k]
        face = Face(subject, subject.can_vanish & (high == 0))
        w = np.where(subject.can_vanish, logs[:, k], states[:, k])[face.free]
        new = Reached(face, values[k], verdicts.period[k], low, high, w)
        if not any(new.value == other.value and new.is_like(other) for other in found):
            found.append(new)
    return sorted(found, key=lambda reached: reached.period)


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
