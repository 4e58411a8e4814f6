"""Curves of bifurcations across a plane of two parameters."""

import warnings
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sweep._analysis import normal_forms
from sweep._analysis.bifurcations import Point, scan
from sweep._analysis.branches import Steady
from sweep._analysis.continuation import Lost, Node, Span, advance, passes_through, trace
from sweep._analysis.faces import Face, Subject

_LINES = (0.013, 0.26, 0.51, 0.76, 0.987)
"""Where the plane is crossed, in each direction, to find a point of each curve."""
_VALUES_ON_A_LINE, _FEWEST_ROUND_VALUES = 8, 20
_DIFFERENCE, _CLOSEST = 1e-7, 1e-3


class Curve(NamedTuple):
    kind: str
    points: list[Point]


class Critical(Steady):
    """The equilibria that are at one kind of bifurcation."""

    def __init__(self, like: Point, spans: list[Span]) -> None:
        face = like.face
        self.like, self.crossing = like, like.kind in ("transcritical", "pitchfork")
        if self.crossing and like.invader is None:
            # Where branches cross, the equations are regular only without the states at zero.
            face = Face(face.subject, face.absent | (like.state == 0))
        super().__init__(face, spans)

    def unknowns(self, point: Point) -> np.ndarray:
        return np.r_[point.state[self.face.free], point.p[self.varied]]

    def takes(self, point: Point) -> bool:
        like = self.like
        return (point.kind, point.invader) == (like.kind, like.invader) and np.array_equal(
            point.face.absent, like.face.absent
        )

    def _test(self, z: np.ndarray) -> float:
        (x, p), face = self.split(z), self.like.face
        x = self.face.state(x)[face.free]
        if self.like.invader is not None:
            return float(face.spectrum(x, p)[1][face.absent[: self.like.invader].sum()])
        if self.like.kind == "hopf":
            values = face.spectrum(x, p)[0]
            return float(min(values.real[values.imag > 0], key=abs, default=np.nan))
        # The determinant, unlike an eigenvalue, stays smooth where a second eigenvalue is zero.
        return float(np.linalg.det(face.rates(x, p)[1][:, : face.n]))

    def linear(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Differences only steer Newton's method here. They do not limit its precision."""
        rates, jacobian = super().linear(z)
        test, steps = self._test(z), _DIFFERENCE * self.weights(z)
        slopes = [self._test(z + shift) - test for shift in np.diag(steps)] / steps
        return np.r_[rates, test], np.vstack([jacobian, slopes])

    def filled(self, nodes: list[Node]) -> list[Node]:
        """With a node wherever a parameter passes a round value, for reading off and drawing."""
        found, widths = nodes[:1], np.array([span.high - span.low for span in self.spans])
        for a, b in pairwise(nodes):
            between = []
            for k, span in enumerate(self.spans, self.face.n):
                per_unit = 10 ** -np.floor(np.log10((span.high - span.low) / _FEWEST_ROUND_VALUES))
                low, high = sorted([a.z[k] * per_unit, b.z[k] * per_unit])
                if high - low < _DIFFERENCE:
                    continue
                for value in np.arange(np.floor(low) + 1, high) / per_unit:
                    z = a.z + (b.z - a.z) * (value - a.z[k]) / (b.z[k] - a.z[k])
                    z[k] = value
                    with suppress(Lost):
                        between.append(advance(self, a._replace(z=z), 0.0, k))
                        between[-1].z[k] = value
            between = [node for node in between if 0 < a.reach(node.z) < a.reach(b.z)]
            found += sorted(between, key=lambda node: a.reach(node.z))
            # Nodes pile up where a curve ends in an extinction, with only a state still moving.
            moved = np.abs(b.z - found[-1].z)[-2:] / np.fmin(widths, np.abs(b.z[-2:]))
            if b is nodes[-1] or moved.max() > _CLOSEST:
                found.append(b)
        return [node for node in found if self.allowed(node.z)]

    def point(self, node: Node) -> Point:
        x, p = self.split(node.z)
        x = self.face.state(x)[self.like.face.free]
        hopf = normal_forms.hopf(self.face, x, p) if self.like.hopf else None
        return self.like._replace(x=x, p=p, hopf=hopf)


@np.errstate(all="ignore")
def find_curves(subject: Subject, spans: list[Span], logarithmic: list[bool]) -> list[Curve]:
    seeds = []
    for along, across, log in zip(spans, spans[::-1], logarithmic[::-1], strict=True):
        low, high = across.low, across.high
        for share in _LINES:
            value = low * (high / low) ** share if log else low + (high - low) * share
            seeds += scan(subject.at(across.index, value), along, _VALUES_ON_A_LINE)[1]
    traced: list[tuple[Critical, list[Node]]] = []
    lost = set()
    for seed in seeds:
        if any(
            problem.takes(seed) and passes_through(problem, nodes, problem.unknowns(seed))
            for problem, nodes in traced
        ):
            continue
        problem = Critical(seed, spans)
        try:
            nodes = trace(problem, problem.unknowns(seed), problem.allowed)
        except Lost:
            nodes = []
        if len(nodes) > 1:
            traced.append((problem, nodes))
        else:
            lost.add(seed.kind)
    for kind in sorted(lost):
        message = f"A {kind} point was found whose curve could not be followed, and is left out."
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return [
        Curve(problem.like.kind, [problem.point(node) for node in problem.filled(nodes)])
        for problem, nodes in traced
    ]
