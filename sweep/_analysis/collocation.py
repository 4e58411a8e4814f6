"""A periodic orbit as piecewise polynomials, which must obey the equations at Gauss points.

Unlike shooting, this treats an unstable cycle just as it does a stable one. The unknowns are the
orbit at `times`, with populations as logarithms, then the logarithm of the period, then the
parameter.
"""

import numpy as np
from scipy import sparse

from sweep._analysis.continuation import Node, Span, node_along
from sweep._analysis.faces import Face

_DEGREE = 4
_NODES = 256
PIECES = _NODES // _DEGREE
_KNOTS = np.linspace(0, 1, _DEGREE + 1)
_TO_POWERS = np.linalg.inv(np.vander(_KNOTS, increasing=True))
_GAUSS, _GAUSS_WEIGHTS = (np.polynomial.legendre.leggauss(_DEGREE) + np.array([[1], [0]])) / 2
_OWN = (_DEGREE * np.arange(PIECES)[:, None] + np.arange(_DEGREE + 1)) % _NODES
"""The rows of the orbit that each piece passes through."""
_EVEN_SHARE = 0.2
"""The share of the pieces that is spread evenly, however smooth the orbit is there."""
_LOG_UNIT, _PHASE_SCALE = 2.0, 1e-6


def _basis(at: np.ndarray) -> np.ndarray:
    return np.vander(at, _DEGREE + 1, increasing=True) @ _TO_POWERS


_VALUES = _basis(_GAUSS)
_SLOPES = (np.vander(_GAUSS, _DEGREE, increasing=True) * np.arange(1, _DEGREE + 1)) @ _TO_POWERS[1:]


class Orbits:
    """The cycles of a face on one mesh, with their phase tied to the orbit `like`."""

    def __init__(self, face: Face, span: Span, mesh: np.ndarray, like: np.ndarray) -> None:
        self.face, self.spans, self.mesh = face, [span], mesh
        self.widths, n = np.diff(mesh), face.n
        self._shares = np.repeat(self.widths / _DEGREE, _DEGREE)
        phase = np.zeros((_NODES, n))
        slopes = _GAUSS_WEIGHTS[:, None] * (_SLOPES @ like[_OWN]) / self._units(like) ** 2
        np.add.at(phase, _OWN, _VALUES.T @ slopes)
        # A small dense row is pivoted on last, which keeps it from filling the factors.
        self._phase, self._like = _PHASE_SCALE * phase.ravel() / np.linalg.norm(phase), like.ravel()
        size = _NODES * n
        rows = np.arange(size).reshape(PIECES, _DEGREE, n, 1, 1)
        rows, columns = np.broadcast_arrays(rows, n * _OWN[:, None, None, :, None] + np.arange(n))
        every = np.arange(size)
        self._rows = np.r_[rows.ravel(), every, every, np.full(size, size)]
        self._columns = np.r_[columns.ravel(), np.full(size, size), np.full(size, size + 1), every]

    @staticmethod
    def times(mesh: np.ndarray) -> np.ndarray:
        return (mesh[:-1, None] + np.diff(mesh)[:, None] * _KNOTS[:-1]).ravel()

    def orbit(self, z: np.ndarray) -> np.ndarray:
        return z[:-2].reshape(_NODES, self.face.n)

    def params(self, z: np.ndarray) -> np.ndarray:
        return self.face.subject.at(self.spans[0].index, z[-1]).params

    def physical(self, orbit: np.ndarray) -> np.ndarray:
        return np.where(self.face.positive, np.exp(orbit), orbit)

    def _units(self, orbit: np.ndarray) -> np.ndarray:
        of_logs = _LOG_UNIT + np.ptp(orbit, axis=0) / _LOG_UNIT
        return np.where(self.face.positive, of_logs, self.face.size + np.abs(orbit).max(axis=0))

    def weights(self, z: np.ndarray) -> np.ndarray:
        of_orbit = self._units(self.orbit(z)) / np.sqrt(self._shares)[:, None]
        return np.r_[of_orbit.ravel(), _LOG_UNIT, self.spans[0].weight(z[-1]) * _LOG_UNIT]

    def swing(self, z: np.ndarray) -> np.ndarray:
        """The orbit less its mean, in the units of a step."""
        orbit = self.orbit(z)
        return (orbit - self._shares @ orbit).ravel() / self.weights(z)[:-2]

    def _pieces(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each piece's flow, its equations' derivatives in the orbit, and the flow's in p."""
        face, n = self.face, self.face.n
        x = self.physical(_VALUES @ self.orbit(z)[_OWN]).reshape(_NODES, n)
        rates, jacobian = face.rates(x, self.params(z))
        durations = np.exp(z[-2]) * np.repeat(self.widths, _DEGREE)[:, None]
        by_state = jacobian[..., :n] * np.where(face.positive, x, 1.0)[:, None] * durations[:, None]
        blocks = _SLOPES[:, None, :, None] * np.eye(n)[:, None] - (
            _VALUES[:, None, :, None] * by_state.reshape(PIECES, _DEGREE, n, 1, n)
        )
        return rates * durations, blocks, jacobian[..., n + self.spans[0].index] * durations

    def linear(self, z: np.ndarray) -> tuple[np.ndarray, sparse.coo_array]:
        flow, blocks, by_parameter = self._pieces(z)
        misses = (_SLOPES @ self.orbit(z)[_OWN]).ravel() - flow.ravel()
        entries = np.r_[blocks.ravel(), -flow.ravel(), -by_parameter.ravel(), self._phase]
        units = np.r_[
            np.tile(self._units(self.orbit(z)), _NODES), 1 / self._units(self.orbit(z))[0]
        ]
        jacobian = sparse.coo_array((entries / units[self._rows], (self._rows, self._columns)))
        return np.r_[misses, self._phase @ (z[:-2] - self._like)] / units, jacobian

    def multipliers(self, z: np.ndarray) -> np.ndarray:
        """The Floquet multipliers within the face, without the one along the orbit."""
        n, units = self.face.n, self._units(self.orbit(z))
        if n == 2:
            # Liouville's formula stays exact where long pieces understate growth and decay.
            x = self.sample(z)
            slopes = self.face.rates(x, self.params(z))[1].diagonal(axis1=1, axis2=2)
            divergence = (slopes * np.where(self.face.positive, x, 1.0)).sum(axis=1)
            return np.exp([np.exp(z[-2]) * self.mean(divergence)])
        blocks = self._pieces(z)[1].reshape(PIECES, _DEGREE * n, -1)
        maps = -np.linalg.solve(blocks[..., n:], blocks[..., :n])[:, -n:] * units / units[:, None]
        flow = self.face.rates(self.physical(self.orbit(z)[::_DEGREE]), self.params(z))[0] / units
        across = np.linalg.qr(flow[..., None], "complete")[0][..., 1:]
        product = np.eye(n - 1)
        for piece in np.roll(across, -1, axis=0).swapaxes(1, 2) @ maps @ across:
            product = piece @ product
        return np.linalg.eigvals(np.nan_to_num(product, posinf=1e300, neginf=-1e300))

    def mean(self, values: np.ndarray) -> np.ndarray:
        """Over time, of values at the Gauss points."""
        return (self.widths[:, None] * _GAUSS_WEIGHTS).ravel() @ values

    def sample(self, z: np.ndarray, at: np.ndarray = _GAUSS) -> np.ndarray:
        """The states at these shares of each piece."""
        return self.physical(_basis(at) @ self.orbit(z)[_OWN]).reshape(-1, self.face.n)

    def roughness(self, z: np.ndarray) -> np.ndarray:
        """The size of the first power that each piece lacks, which its error is a small part of."""
        orbit = self.orbit(z)
        top = _TO_POWERS[-1] @ orbit[_OWN] / self._units(orbit) / self.widths[:, None] ** _DEGREE
        jumps = np.abs(np.roll(top, -1, axis=0) - top).max(axis=1)
        jumps /= self.widths + np.roll(self.widths, -1)
        return (jumps + np.roll(jumps, 1)) * self.widths ** (_DEGREE + 1) / (_DEGREE + 1)

    def remeshed(self, node: Node) -> tuple["Orbits", Node]:
        """The same node, on a mesh that shares the error evenly."""
        need = self.roughness(node.z) ** (1 / (_DEGREE + 1))
        need = np.r_[0, np.cumsum(need / need.sum() + _EVEN_SHARE * self.widths)]
        mesh = np.interp(np.linspace(0, need[-1], PIECES + 1), need, self.mesh)
        times = self.times(mesh)
        piece = np.searchsorted(self.mesh, times, "right") - 1
        basis = _basis((times - self.mesh[piece]) / self.widths[piece])

        def moved(z: np.ndarray) -> np.ndarray:
            return np.r_[np.einsum("tk,tkn->tn", basis, self.orbit(z)[_OWN[piece]]).ravel(), z[-2:]]

        z = moved(node.z)
        problem = Orbits(self.face, self.spans[0], mesh, self.orbit(z))
        return problem, node_along(problem, z, moved(node.tangent * node.weights))
