"""Branches of equilibria along one parameter."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from sweep._analysis.continuation import Lost, Node, Problem, Span, advance, passes_through, trace
from sweep._analysis.faces import Face, Subject
from sweep._analysis.search import search

_VALUES, _STARTS = 24, 64
_WANDERING = 16
"""Iterations for which a start may go to and fro. A branch has many values to be found at."""
_FARTHEST, _NEGATIVE, OFF_THE_SLIDE = 1e30, -1e-9, -1e-7
_REFINEMENTS, _DIP = 10, 0.6
"""Nodes are added where a real part may fall below this share of its least value so far."""
ROUNDING = 1e-12
"""Real parts under this share of the largest eigenvalue have no sign."""


class Steady(Problem):
    """The equilibria of a face, as some parameters vary."""

    def __init__(self, face: Face, spans: Sequence[Span]) -> None:
        self.face, self.spans = face, spans
        self.varied = [span.index for span in spans]

    def split(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        p = self.face.subject.params.copy()
        p[self.varied] = z[-len(self.spans) :]
        return z[: self.face.n], p

    def linear(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.face.rates(*self.split(z), self.varied)

    def weights(self, z: np.ndarray) -> np.ndarray:
        values = zip(self.spans, z[-len(self.spans) :], strict=True)
        own = [span.weight(value) for span, value in values]
        return np.concatenate([self.face.weights(z[: self.face.n]), own])

    def allowed(self, z: np.ndarray) -> bool:
        face, x = self.face, z[: self.face.n]
        if face.slide and not face.margin(*self.split(z)) > OFF_THE_SLIDE:
            return False
        extent = face.weights(x) / face.size
        negative = face.is_population & (x < _NEGATIVE * face.size)
        return bool(np.all((extent < _FARTHEST) & (extent > 1 / _FARTHEST) & ~negative))

    def eigenvalues(self, node: Node) -> np.ndarray:
        """Those within the face by falling real part, and then the invasion rates.

        The real part in each place is continuous along a branch, and is zero only where an
        eigenvalue meets the imaginary axis. A neutral saddle does not show at all.
        """
        return np.concatenate(self.face.spectrum(*self.split(node.z)))


class Branch:
    def __init__(self, problem: Steady, z: np.ndarray) -> None:
        self.problem, self.nodes = problem, trace(problem, z, problem.allowed).nodes
        self.critical: dict[tuple[int, float], np.ndarray] = {}
        """The bifurcations, by the node before each and the distance from it."""
        self._values = [problem.eigenvalues(node) for node in self.nodes]
        for _ in range(_REFINEMENTS):
            for k in self._beside_dips()[::-1]:
                with suppress(Lost):
                    a, b = self.nodes[k : k + 2]
                    middle = advance(problem, a, a.reach(b.z) / 2)
                    self.nodes.insert(k + 1, middle)
                    self._values.insert(k + 1, problem.eigenvalues(middle))

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        return np.array(self._values)

    @cached_property
    def signs(self) -> np.ndarray:
        return signs_of(self.eigenvalues)

    def in_order(self) -> list[tuple[np.ndarray, bool]]:
        """Each solution and whether it is stable. The bifurcations are among them, and are not."""
        found = {place: (z, False) for place, z in self.critical.items()}
        for k, (node, signs) in enumerate(zip(self.nodes, self.signs, strict=True)):
            if self.problem.allowed(node.z):
                found.setdefault((k, 0.0), (node.z, bool(np.all(signs < 0))))
        return [found[place] for place in sorted(found)]

    def _beside_dips(self) -> np.ndarray:
        """The steps within which a real part may cross zero and come back unseen."""
        if len(self.nodes) < 3:
            return np.zeros(0, int)
        values = np.array(self._values)
        height, signs = np.abs(values.real), signs_of(values)
        steps = [a.reach(b.z) for a, b in zip(self.nodes, self.nodes[1:], strict=False)]
        lengths = np.array(steps)[:, None]
        slopes = np.diff(height, axis=0) / lengths
        lowest = (slopes[:-1] < 0) & (slopes[1:] > 0) & (np.abs(signs[:-2] + signs[2:]) == 2)
        drop = np.maximum(-slopes[:-1] * lengths[1:], slopes[1:] * lengths[:-1])
        dips = lowest & (signs[1:-1] == signs[2:]) & (height[1:-1] - drop < _DIP * height[1:-1])
        middles = np.flatnonzero(dips.any(axis=1))
        return np.union1d(middles, middles + 1)


def signs_of(values: np.ndarray) -> np.ndarray:
    """Of the real parts in each row of eigenvalues. Zero where rounding could have decided it."""
    sizes = np.where(np.isfinite(values), np.abs(values), 0.0)
    clear = np.abs(values.real) > ROUNDING * sizes.max(axis=1, keepdims=True, initial=0)
    return np.where(clear, np.sign(values.real), 0.0)


def sign_changes(signs: np.ndarray) -> list[tuple[int, int]]:
    """The places either side of each change of sign, which have only zeros between them."""
    clear = np.flatnonzero(np.nan_to_num(signs)).tolist()
    return [(a, b) for a, b in pairwise(clear) if signs[a] * signs[b] < 0]


def seeds_along(subject: Subject, span: Span, count: int = _VALUES) -> list[tuple[Steady, list]]:
    """For each face, its equilibria at values across the range."""
    values = span.spread(count)
    for value in (values[0], values[count - 1]):
        subject.require_fixed_totals(span.index, value)
    settings = np.tile(subject.params, (len(values), 1))
    settings[:, span.index] = values
    found, states = [], []
    for face in subject.faces():
        roots = zip(search(face, settings, _STARTS, _WANDERING), values, strict=True)
        seeds = [np.r_[x, value] for each, value in roots if each.isolated for x in each.x]
        found.append((face, seeds))
        states += [np.abs(face.state(z[:-1])) for z in seeds]
    # The equilibria show each state's scale better than a start, which is often just 0 or 1.
    size = subject.size.copy()
    for i, column in enumerate(np.transpose(states)):
        if len(seen := column[column > ROUNDING * size[i]]):
            size[i] = np.quantile(seen, 0.25)
    subject = replace(subject, size=size)
    return [(Steady(Face(subject, f.absent, f.slide), [span]), seeds) for f, seeds in found]


def new_branches(problem: Steady, seeds: list[np.ndarray], known: list[Branch]) -> list[Branch]:
    """The branches through those seeds that are on no known branch."""
    ours = [branch for branch in known if branch.problem is problem]
    count = len(ours)
    for z in seeds:
        if not any(passes_through(problem, branch.nodes, z) for branch in ours):
            with suppress(Lost):
                ours.append(Branch(problem, z))
    return ours[count:]
