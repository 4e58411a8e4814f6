"""Tell attractors apart by their figures, so that starts can be sorted into basins."""

from typing import NamedTuple

import numpy as np

from sweep._codes import Regime

SAME_SINK = 1e-4
"""Sinks closer than this share of each state are one. Lower splits a flat, slow sink."""
SAME_LEVEL, SAME_SWING, SAME_PERIOD = 2e-3, 0.02, 0.01
"""Cycles are one within these shares of a state's size, of its range, and of the period. Lower
splits a cycle beside a Hopf point, whose figures are the least exact."""
SAME_MEAN, SAME_REACH = 0.12, 0.35
"""The shares of the range for the mean and the extremes of aperiodic motion, which a finite run
only estimates. Lower counts one chaotic attractor twice."""
NO_ATTRACTOR, OTHER = -1, -2
_APERIODIC = (Regime.CHAOS, Regime.QUASIPERIODIC)
_ATTRACTORS = (Regime.SINK, Regime.LIMIT_CYCLE, *_APERIODIC, Regime.NEUTRAL, Regime.HETEROCLINIC)


class Ends(NamedTuple):
    """Where starts ended. Arrays are (point, start), after a first axis for states if any."""

    attractor: np.ndarray
    extinct: np.ndarray
    state_min: np.ndarray
    state_max: np.ndarray
    state_mean: np.ndarray
    period: np.ndarray
    family: np.ndarray
    """Whether a sink is one of a continuum."""


def label(ends: Ends, floor: np.ndarray, rtol: float, most: int | None = None) -> np.ndarray:
    """(point, start): the attractors of each point, numbered from 0 as they first appear.

    `floor` (state, point, 1) is the size against which a state near zero is measured. Attractors
    after the first `most` are all OTHER.
    """
    labels = np.where(np.isin(ends.attractor, _ATTRACTORS), OTHER, NO_ATTRACTOR)
    for number in range(labels.shape[1] if most is None else most):
        points = np.flatnonzero((labels == OTHER).any(axis=1))
        if not points.size:
            break
        left = labels[points] == OTHER
        first = left.argmax(axis=1)
        these = Ends(*(part[..., points, :] for part in ends))
        leader = Ends(*(part[..., points, first, None] for part in ends))
        joins = same(these, leader, floor[:, points], rtol)
        joins[np.arange(len(points)), first] = True
        labels[points] = np.where(left & joins, number, labels[points])
    return labels


def same(a: Ends, b: Ends, floor: np.ndarray, rtol: float) -> np.ndarray:
    # Beside the onset of chaos, one attractor may get either label.
    aperiodic = np.isin(a.attractor, _APERIODIC) & np.isin(b.attractor, _APERIODIC)
    alike = ((a.attractor == b.attractor) | aperiodic) & (a.extinct == b.extinct).all(axis=0)
    continuum = np.isin(b.attractor, (Regime.NEUTRAL, Regime.HETEROCLINIC)) | (a.family & b.family)

    size = np.maximum(np.maximum(np.abs(b.state_min), np.abs(b.state_max)), floor)
    swing = np.maximum(a.state_max - a.state_min, b.state_max - b.state_min)
    level = np.maximum(np.where(b.attractor == Regime.SINK, SAME_SINK, SAME_LEVEL), 100 * rtol)

    def near(x: np.ndarray, y: np.ndarray, share: float) -> np.ndarray:
        allowed = level * size + np.where(aperiodic, share, SAME_SWING) * swing
        # A running total has no figures.
        return ((np.abs(x - y) <= allowed) | np.isnan(x + y)).all(axis=0)

    close = near(a.state_mean, b.state_mean, SAME_MEAN)
    close &= near(a.state_min, b.state_min, SAME_REACH) & near(a.state_max, b.state_max, SAME_REACH)
    close &= ~(np.abs(a.period - b.period) > np.maximum(SAME_PERIOD, level) * b.period)
    return alike & (close | continuum)
