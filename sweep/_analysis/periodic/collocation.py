"""A periodic orbit as piecewise polynomials, which must obey the equations at Gauss points.

Unlike shooting, this treats an unstable cycle just as it does a stable one. The unknowns are the
orbit at the mesh's times, with populations as logarithms, then the logarithm of the period, then
the parameters that vary.
"""

from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from typing import NamedTuple, Self

import numpy as np

from sweep._analysis.continuation import Lost, Node, Problem, Span, advance, node_along
from sweep._analysis.faces import Face
from sweep._analysis.periodic import condensation
from sweep._analysis.periodic.mesh import DEGREE, FINE, GAUSS_WEIGHTS, SLOPES, VALUES, Mesh

_LOG_UNIT, _ROUGHEST, _LEAST_SLOPE = 2.0, 0.05, 0.02
_CAREFUL_STEP, _NEARLY_FLAT = 0.025, 1e-4
"""Short steps while the parameter moves slowly, since that is where pairs of folds hide."""
_OVERHEAD = 64
"""The work of a call, apart from that for its pieces."""
_LARGEST_LOG, _DEEP_UNIT = 100.0, 4.0


class Cycle(NamedTuple):
    value: float
    period: float
    stable: bool
    mean: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Orbits(Problem):
    """The cycles of a face on one mesh, with their phase tied to the orbit `like`."""

    # Multipliers near 1 are sensitive enough to need the last correction.
    tolerance, negligible = 1e-7, 0.0
    # A sharp front that merely shifts in time turns the tangent too, and harmlessly.
    least_cosine, easy_cosine = 0.9, 0.975

    def __init__(self, face: Face, spans: Sequence[Span], mesh: Mesh, like: np.ndarray) -> None:
        self.face, self.spans, self.varied = face, spans, [span.index for span in spans]
        self._tie(mesh, like)

    def _tie(self, mesh: Mesh, like: np.ndarray) -> None:
        self.mesh, self.size, self._like = mesh, like.size, like.ravel()
        slopes = GAUSS_WEIGHTS[:, None] * (SLOPES @ like[mesh.own]) / self._units(like) ** 2
        by_knot = VALUES.T @ slopes
        by_knot[:, 0] += np.roll(by_knot[:, -1], 1, axis=0)
        self._phase = by_knot[:, :-1].ravel() / np.linalg.norm(by_knot)

    def on(self, mesh: Mesh, like: np.ndarray) -> Self:
        other = copy(self)
        other._tie(mesh, like)  # noqa: SLF001
        return other

    def orbit(self, z: np.ndarray) -> np.ndarray:
        return z[: self.size].reshape(-1, self.face.n)

    def period(self, z: np.ndarray) -> float:
        return float(np.exp(z[self.size]))

    def params(self, z: np.ndarray) -> np.ndarray:
        p = self.face.subject.params.copy()
        p[self.varied] = z[self.size + 1 :]
        return p

    def physical(self, orbit: np.ndarray) -> np.ndarray:
        return np.where(self.face.positive, np.exp(orbit), orbit)

    def sample(self, z: np.ndarray, basis: np.ndarray = VALUES) -> np.ndarray:
        """The states at the Gauss points."""
        return self.physical(self.mesh.sample(self.orbit(z), basis))

    def _units(self, orbit: np.ndarray) -> np.ndarray:
        by_state = np.ascontiguousarray(orbit.T)  # far quicker to reduce
        low, high = by_state.min(axis=1), by_state.max(axis=1)
        of_logs = _LOG_UNIT + (high - low) / _LOG_UNIT
        return np.where(self.face.positive, of_logs, self.face.size + np.maximum(-low, high))

    def _shared_weights(self, z: np.ndarray) -> np.ndarray:
        values = zip(self.spans, z[self.size + 1 :], strict=True)
        return _LOG_UNIT * np.array([1, *(span.weight(value) for span, value in values)])

    def weights(self, z: np.ndarray) -> np.ndarray:
        of_orbit = self._units(self.orbit(z)) / np.sqrt(self.mesh.shares)[:, None]
        return np.concatenate([of_orbit.ravel(), self._shared_weights(z)])

    def signature(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A few numbers that tell cycles apart whatever their mesh and phase, and their units."""
        values, units = self.mesh.sample(self.orbit(z)), self._units(self.orbit(z))
        mean = self.mesh.quadrature @ values
        spread = np.sqrt(self.mesh.quadrature @ (values - mean) ** 2)
        return np.r_[mean, spread, z[self.size :]], np.r_[units, units, self._shared_weights(z)]

    # The linear equations

    def _linearised(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each piece's derivatives in its own points, and its misses and their derivatives in the
        period and the parameters. States are in their units."""
        face, mesh, n, orbit = self.face, self.mesh, self.face.n, self.orbit(z)
        face.subject.effort.spent += mesh.pieces + _OVERHEAD
        units, x = self._units(orbit), self.sample(z)
        rates, jacobian = face.rates(x, self.params(z), self.varied)
        scale = self.period(z) * DEGREE * mesh.shares[:, None] / units
        by_state = jacobian[..., :n] * (np.where(face.positive, x, 1.0) * units)[:, None]
        by_state = (by_state * scale[..., None]).reshape(-1, DEGREE, n, 1, n)
        blocks = SLOPES[:, None, :, None] * np.eye(n)[:, None] - VALUES[:, None, :, None] * by_state
        columns = np.empty((len(x), n, 2 + len(self.varied)))
        columns[..., 1], columns[..., 2:] = rates, jacobian[..., n:]
        columns[..., 1:] *= -scale[..., None] * self._shared_weights(z)
        columns[..., 0] = mesh.sample(orbit, SLOPES) / units - rates * scale
        shape = (mesh.pieces, DEGREE * n, -1)
        return blocks.reshape(shape), columns.reshape(shape)

    def solutions(
        self, z: np.ndarray, weights: np.ndarray, spare: int = 0
    ) -> tuple[np.ndarray, np.ndarray]:
        """The shortest Newton step, and as columns an orthonormal basis of what may be added."""
        transfer = condensation.transfers(*self._linearised(z))
        found = condensation.periodic_solutions(transfer, self.face.n, spare)
        units = np.tile(self._units(self.orbit(z)), len(self.mesh.times))
        found *= (np.concatenate([units, self._shared_weights(z)]) / weights)[:, None]
        step, basis = found[:, 0], np.linalg.qr(found[:, 1:])[0]
        step = step - basis @ (step @ basis)
        phase = self._phase * weights[: self.size]
        miss = self._phase @ (z[: self.size] - self._like) + phase @ step[: self.size]
        shifts = phase @ basis[: self.size]
        in_phase = np.linalg.qr(shifts[:, None], "complete")[0][:, 1:]
        return step - basis @ shifts * (miss / (shifts @ shifts)), basis @ in_phase

    def newton(
        self, z: np.ndarray, weights: np.ndarray, border: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        step, basis = self.solutions(z, weights)
        tangent = basis[:, 0] / (border @ basis[:, 0])
        return step - tangent * (border @ step), tangent, 0.0

    # Steps

    def moved(self, node: Node, mesh: Mesh) -> tuple[Self, Node]:
        """The same node on another mesh, where it is only nearly a solution."""
        z, direction = (
            np.r_[self.mesh.at(self.orbit(each), mesh.times).ravel(), each[self.size :]]
            for each in (node.z, node.tangent * node.weights)
        )
        problem = self.on(mesh, z[: len(mesh.times) * self.face.n].reshape(-1, self.face.n))
        return problem, node_along(problem, z, direction)

    def finer(self, node: Node) -> tuple[Self, Node]:
        return self.moved(node, Mesh.like(self.mesh.edges, 2 * self.mesh.pieces))

    def adapted(self, node: Node) -> tuple[Self, Node]:
        # However deep a trough is, the turns into it and out of it need the same resolution.
        units = self._units(orbit := self.orbit(node.z))
        scaled = orbit / np.where(self.face.positive, np.minimum(units, _DEEP_UNIT), units)
        if (mesh := self.mesh.fitted_to(scaled)) is not self.mesh:
            with suppress(Lost):
                problem, guess = self.moved(node, mesh)
                return problem, advance(problem, guess, 0.0)
        if not self.mesh.roughness(scaled).max() < _ROUGHEST:
            raise Lost
        return self.on(self.mesh, self.orbit(node.z)), node

    def swings(self, node: Node) -> tuple[np.ndarray, np.ndarray]:
        """How far the cycle is from a point and from a cycle run twice, and the slope of each."""

        def parts(z: np.ndarray) -> np.ndarray:
            orbit = self.orbit(z)
            both = [orbit - self.mesh.shares @ orbit, (orbit - self.mesh.half_a_turn_on(orbit)) / 2]
            return np.reshape(both, (2, -1)) / node.weights[: self.size]

        now, change = parts(node.z), parts(node.tangent * node.weights)
        sizes = np.linalg.norm(now, axis=1)
        return sizes, (now * change).sum(axis=1) / sizes

    def longest(self, node: Node, before: Node | None) -> float:
        # A longer step could pass through a Hopf point or a doubling, and come back the same way.
        sizes, slopes = self.swings(node)
        # A size that falls as a square root is gone in half the length that its slope suggests.
        length = float((sizes / np.clip(np.maximum(slopes, -4 * slopes), _LEAST_SLOPE, 2)).min())
        # A short line only looks for a seed, and one fold of a pair leads to the other.
        searching = len(self.spans) == 1 and not self.spans[0].whole
        if searching and (slope := abs(node.tangent[-1])) > _NEARLY_FLAT:
            careful = max(_CAREFUL_STEP, slope)
            drop = abs(before.tangent[-1]) - slope if before else 0.0
            # Even a striding line may not go more than half way to where the slope would be zero.
            ahead = before.reach(node.z) * slope / (2 * drop) if before and drop > 0 else np.inf
            length = min(length, max(careful, min(ahead, self.spans[0].stride * careful)))
        return length

    # Stability

    def multipliers(self, z: np.ndarray) -> np.ndarray:
        """The Floquet multipliers within the face, without the one along the orbit."""
        n, units = self.face.n, self._units(self.orbit(z))
        if n == 2:
            return np.exp([np.clip(self.log_determinant(z), -_LARGEST_LOG, _LARGEST_LOG)])
        blocks, columns = self._linearised(z)
        maps = condensation.transfers(blocks, columns[..., :0])[:, -n:]
        flow = (
            self.face.rates(self.physical(self.orbit(z)[::DEGREE]), self.params(z), [])[0] / units
        )
        across = np.linalg.qr(flow[..., None], "complete")[0][..., 1:]
        maps, log_size = np.roll(across, -1, axis=0).swapaxes(1, 2) @ maps @ across, 0.0
        while len(maps) > 1:
            maps = maps[1::2] @ maps[::2]
            sizes = np.abs(maps).max(axis=(1, 2), keepdims=True)
            maps, log_size = maps / sizes, log_size + np.log(sizes).sum()
        return np.linalg.eigvals(np.nan_to_num(maps[0])) * np.exp(min(log_size, _LARGEST_LOG))

    def log_determinant(self, z: np.ndarray) -> float:
        """By Liouville's formula, which stays exact where long pieces understate growth."""
        x = self.sample(z)
        slopes = self.face.rates(x, self.params(z), [])[1].diagonal(axis1=1, axis2=2)
        divergence = (slopes * np.where(self.face.positive, x, 1.0)).sum(axis=1)
        return self.period(z) * float(self.mesh.quadrature @ divergence)

    def invasion(self, z: np.ndarray) -> np.ndarray:
        """The logarithm of each absent population's growth in one period, when rare."""
        face = self.face
        if not face.absent.any():
            return np.zeros(0)
        jacobian = face.derivatives.first(face.point(self.sample(z), self.params(z)))[1]
        rates = jacobian.diagonal(axis1=1, axis2=2)[:, face.absent]
        return self.period(z) * (self.mesh.quadrature @ rates)

    def describe(self, z: np.ndarray, stable: bool) -> Cycle:
        mean, fine = self.mesh.quadrature @ self.sample(z), self.sample(z, FINE)
        figures = self.face.state(np.array([mean, fine.min(axis=0), fine.max(axis=0)]))
        return Cycle(float(z[-1]), self.period(z), stable, *figures)
