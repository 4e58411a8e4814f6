"""Count the attractors at each point, from many starts and by solving for stable equilibria.

Like a verdict, a count depends on the point's own numbers alone, never on its tile.
"""

from dataclasses import replace

import numpy as np

from sweep._analysis import basins
from sweep._analysis.basins import Ends
from sweep._analysis.spread import Region, pattern
from sweep._codes import Regime
from sweep._engine import thresholds as limit
from sweep._engine.classify import classify
from sweep._engine.equilibrium.sink import Equilibrium
from sweep._engine.kernels import Kernels
from sweep._engine.system.system import System
from sweep._engine.verdicts import Verdicts

_OUTCOMES = [regime for regime in Regime if regime != Regime.PENDING]
_VALUES_AT_ONCE = 2**17
"""States times starts in one call of the engine. Affects memory and speed alone."""
_WIDE_GUESSES, _INNER_GUESSES = 16, 8
"""Newton's first guesses: over the whole region, and within each oscillation."""
_WIDER = (1.0, 30.0)
_FAR_ABOVE = 1e3
_MOST_OSCILLATIONS = 4
_NEWTON_ROUNDS = 3
_NUDGE = 1e-6
"""A solved sink is confirmed by a start this far from it. Higher may miss a small basin."""
_LONG_TIME = 1e8
"""In first steps. Rates too slow to act in this time count as zero."""


def classify_starts(
    kernels: Kernels, swept: np.ndarray, starts: np.ndarray, given: Verdicts, count: int
) -> dict[str, np.ndarray]:
    """`n_attractors` and `share`, from `count` more starts beside those that have verdicts."""
    kernels, total = replace(kernels, system=_for_any_start(kernels.system)), starts.shape[-1]
    found, share = np.empty(total, np.int16), np.empty((len(_OUTCOMES), total))
    states = kernels.system.size
    each = count + len(_WIDER) * _WIDE_GUESSES + 2 * states
    block = max(1, _VALUES_AT_ONCE // (states * each))
    with np.errstate(all="ignore"):
        for first in range(0, total, block):
            part = slice(first, first + block)
            own = Verdicts._make(values[..., part] for values in given)
            region = Region.of(kernels, swept[:, part], starts[:, part], own)
            search = _Search(kernels, swept[:, part], region)
            ends = search.from_spread_starts(count)
            regime = np.where(ends.extinct.any(axis=0), Regime.EXTINCTION, ends.attractor)
            share[:, part] = [(regime == outcome).mean(axis=1) for outcome in _OUTCOMES]
            # Without a population that was never there, the rest may settle on a saddle.
            partial = (own.extinct & (starts[:, part] == 0)).any(axis=0)
            own = own._replace(attractor=np.where(partial, Regime.PENDING, own.attractor))
            figures = (getattr(own, name)[..., None] for name in Ends._fields[:-1])
            own_end = Ends._make([*figures, np.zeros_like(partial)[:, None]])
            found[part] = search.count(_joined(own_end, ends))
    return {"n_attractors": found, "share": share}


def _for_any_start(system: System) -> System:
    """A state that keeps the sign of this start may have another attractor below zero."""
    if any(system.populations) or system.conserved:
        return system
    return replace(system, positive=system.logs)


def _joined(*parts: Ends) -> Ends:
    return Ends(*(np.concatenate(values, axis=-1) for values in zip(*parts, strict=True)))


def _no_ends(shape: tuple[int, ...]) -> Ends:
    return Ends(
        attractor=np.full(shape[1:], Regime.PENDING, np.int8),
        extinct=np.zeros(shape, bool),
        state_min=np.full(shape, np.nan),
        state_max=np.full(shape, np.nan),
        state_mean=np.full(shape, np.nan),
        period=np.full(shape[1:], np.nan),
        family=np.zeros(shape[1:], bool),
    )


class _Search:
    """The search at a block of points. States are (state, point, start), masks (point, start)."""

    def __init__(self, kernels: Kernels, swept: np.ndarray, region: Region) -> None:
        self.kernels, self.system = kernels, kernels.system
        self.swept, self.region = swept, region
        self.is_population = self.system.is_population[:, None]
        self.is_positive = self.system.is_positive[:, None]
        self.floor = np.where(self.is_positive[..., None], 0.0, region.size)

    def from_spread_starts(self, count: int) -> Ends:
        x = self.region.spread(count)
        ends = _no_ends(x.shape)
        self._follow(x, np.ones(x.shape[1:], bool), ends)
        # Nothing declares the domain of a state, and roots and poles often lie below zero.
        doubtful = (x < 0) & ~self.region.seen_negative
        outside = doubtful.any(axis=0) & (ends.attractor == Regime.FAILED)
        if outside.any():
            self._follow(self.region.with_totals(np.where(doubtful, -x, x)), outside, ends)
        return ends

    def count(self, ends: Ends) -> np.ndarray:
        labels = self._label(ends)
        solved = self._solve(ends, labels)
        known = labels.shape[1]
        numbers = self._label(_joined(ends, solved))
        highest = np.maximum.accumulate(numbers, axis=1)
        new = highest[:, known:] > highest[:, known - 1 : -1]
        if new.any():
            # Newton's method only proposes. A sink counts once a trajectory has gone there.
            x = solved.state_mean
            offset = _NUDGE * (1 + pattern(len(x), 1))
            x = x + offset * np.where((x == 0) | self.region.signed, self.region.size, x)
            confirmed = _no_ends(x.shape)
            self._follow(self.region.with_totals(np.nan_to_num(x, nan=1.0)), new, confirmed)
            ends = _joined(ends, confirmed)
            labels = self._label(ends)
        sinks = (ends.attractor == Regime.SINK) & (labels.max(axis=1, keepdims=True) > 0)
        if sinks.any():
            found = self._settle(ends.state_mean, sinks)
            ends.family[sinks] = found.neutral > self.system.conserved
            labels = self._label(ends)
        return labels.max(axis=1) + 1

    def _label(self, ends: Ends) -> np.ndarray:
        return basins.label(ends, self.floor, self.kernels.settings.rtol)

    def _follow(self, x: np.ndarray, where: np.ndarray, ends: Ends) -> None:
        swept = self.swept[:, np.nonzero(where)[0]]
        verdicts = classify(self.kernels, swept, x[:, where])
        for name in Ends._fields[:-1]:
            getattr(ends, name)[..., where] = getattr(verdicts, name)

    def _solve(self, ends: Ends, labels: np.ndarray) -> Ends:
        """The stable equilibria that Newton's method finds."""
        guesses = [self.region.spread(_WIDE_GUESSES, wider) for wider in _WIDER]
        guesses.append(self._on_the_boundary())
        unit, points = pattern(self.system.size, _INNER_GUESSES), np.arange(len(labels))
        left = (labels >= 0) & (ends.attractor != Regime.SINK)
        for _ in range(_MOST_OSCILLATIONS):
            if not left.any():
                break
            first = left.argmax(axis=1)
            low, high, mean = (
                np.where(left.any(axis=1), part[:, points, first], np.nan)[..., None]
                for part in (ends.state_min, ends.state_max, ends.state_mean)
            )
            # From the mean outwards: a small cycle's centre is near it, and a large one's is not.
            mean = np.where(np.isnan(mean), (low + high) / 2, mean)
            guesses.append(
                mean + (low + unit * (high - low) - mean) * np.linspace(0, 1, len(unit.T))
            )
            left &= labels != labels[points, first, None]
        x = np.concatenate(guesses, axis=-1)
        solved, going = _no_ends(x.shape), np.isfinite(x).all(axis=0)
        for _ in range(_NEWTON_ROUNDS):
            if not going.any():
                break
            found = self._settle(x, going)
            moved = ~np.isclose(found.x, x[:, going], rtol=_NUDGE, atol=0).all(axis=0)
            x[:, going] = found.x
            inside = (np.isfinite(x) & (self.region.signed | (x >= 0))).all(axis=0)
            stable = found.stable & (found.neutral <= self.system.conserved) & inside[going]
            solved.attractor[going] = np.where(stable, Regime.SINK, Regime.PENDING)
            solved.extinct[:, going] = found.vanished & self.is_population
            going[going.copy()] = ~stable & moved & inside[going]
        return solved._replace(state_min=x, state_max=x, state_mean=x)

    def _on_the_boundary(self) -> np.ndarray:
        """Guesses with each population alone, and with each one missing.

        They lie far above the rest, since Newton's method goes to zero from below half of a
        carrying capacity, and a prey without its predator may be far denser than with it.
        """
        populations = self.is_population
        each = np.eye(self.system.size, dtype=bool)[:, populations[:, 0]]
        present = np.concatenate([each, ~each], axis=1)
        x = self.region.size * np.where(populations, _FAR_ABOVE * present, 1.0)[:, None]
        for _ in range(_NEWTON_ROUNDS):
            if (finite := np.isfinite(x).all(axis=0)).any():
                x[:, finite] = self._settle(x, finite, rare=0.0).x
        return x

    def _settle(self, x: np.ndarray, where: np.ndarray, rare: float = limit.GONE**2) -> Equilibrium:
        """Zeros become `rare`, so that their invasion is tested. An exact zero is held there."""
        points = np.nonzero(where)[0]
        swept, size, x = self.swept[:, points], self.region.size[:, points, 0], x[:, where]
        x = np.where(self.is_positive & (x == 0), size * rare, x)
        since, period = self.kernels.forcing(swept, x)
        at = self.kernels.start(swept, since, x)[0]
        held = self.is_positive & (x == 0)
        peak = self.system.to_working(np.where(held, 0.0, np.maximum(size, np.abs(x))))
        found = self.kernels.settle(at._replace(t=since + at.h * _LONG_TIME, peak=peak))
        # Under forcing, a zero of the field at one instant is no equilibrium.
        free = period == 0
        # A state whose equilibrium is zero may be left a rounding error below it.
        noise = ~self.is_positive & (np.abs(found.x) < limit.SOLVED * size)
        return found._replace(
            x=np.where(noise, 0.0, found.x),
            stable=found.stable & free,
            neutral=found.neutral * free,
        )
