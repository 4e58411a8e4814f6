"""The equilibria that are at one kind of bifurcation, as two parameters vary.

One test function joins the equations. A Hopf pair has an unknown of its own, the product of its two
eigenvalues. In a flow that is the square of the frequency. It tells the pair from any other, and
passes smoothly through zero at a Bogdanov-Takens point.
"""

import numpy as np

from sweep._analysis import normal_forms
from sweep._analysis.bifurcations import Point
from sweep._analysis.branches import Steady
from sweep._analysis.continuation import Node, Span
from sweep._analysis.faces import Face

_DIFFERENCE = 1e-7
_PAIR_WEIGHT = 10
"""Times the squared size of the Jacobian: what a change in a pair's product is measured against."""


class Critical(Steady):
    """The equilibria at a fold, a crossing of branches, a doubling or the end of a slide."""

    def __init__(self, like: Point, spans: list[Span]) -> None:
        face, self.like = like.face, like
        if like.kind in ("transcritical", "pitchfork") and like.invader is None:
            # Where branches cross, the equations are regular only without the states at zero.
            face = Face(face.subject, face.absent | (like.state == 0), face.slide)
        super().__init__(face, spans)
        self._others: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}

    def unknowns(self, point: Point) -> np.ndarray:
        return np.r_[point.state[self.face.free], point.p[self.varied]]

    def takes(self, point: Point) -> bool:
        like = self.like
        same_kind = (point.kind, point.invader) == (like.kind, like.invader)
        return same_kind and point.face.is_like(like.face)

    def _rows(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The states on the seed's face and all parameters, for rows of unknowns."""
        p = np.tile(self.face.subject.params, (len(z), 1))
        p[:, self.varied] = z[:, -2:]
        return self.face.state(z[:, : self.face.n])[:, self.like.face.free], p

    def _tests(self, z: np.ndarray) -> np.ndarray:
        (x, p), face = self._rows(z), self.like.face
        if self.like.invader is not None:
            return face.eigenvalues(x, p)[1][:, [face.rank(self.like.invader)]]
        if self.like.kind == "boundary_equilibrium":
            return face.margin(x, p)[:, None]
        if self.like.kind == "period_doubling":
            return np.prod(face.eigenvalues(x, p)[0] + 2, axis=1, keepdims=True).real
        # The determinant, unlike an eigenvalue, stays smooth where a second eigenvalue is zero.
        return np.linalg.det(face.rates(x, p, [])[1])[:, None]

    def linear(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Differences only steer Newton's method here. They do not limit its precision."""
        (rates, own), n, steps = super().linear(z), self.face.n, _DIFFERENCE * self.weights(z)
        tests = self._tests(np.vstack([z, z + np.diag(steps)]))
        jacobian = np.zeros((len(z) - 1, len(z)))
        jacobian[:n, :n], jacobian[:n, -2:] = own[:, :n], own[:, n:]
        jacobian[n:] = (tests[1:] - tests[0]).T / steps
        return np.concatenate([rates, tests[0]]), jacobian

    def _critical(self, z: np.ndarray, exponents: np.ndarray) -> list[int]:
        """The places of the exponents that make the bifurcation."""
        if self.like.kind == "boundary_equilibrium":
            return []
        target = 1j * np.pi * (self.like.kind == "period_doubling")
        return [int(np.argmin(np.abs(exponents.real + 1j * np.abs(exponents.imag) - target)))]

    def others(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The exponents within the face, leading first, and the invasion rates: those that the
        bifurcation leaves free."""
        if (key := z.tobytes()) not in self._others:
            self._others[key] = self._free_exponents(z)
        return self._others[key]

    def _free_exponents(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        face, ((x,), (p,)) = self.like.face, self._rows(z[None])
        values, invasion = map(face.subject.steady.exponents, face.eigenvalues(x, p))
        if self.like.invader is not None:
            invasion = np.delete(invasion, face.rank(self.like.invader))
            return np.sort(values)[::-1], invasion
        critical = self._critical(z, values)
        rest = np.delete(values, critical)
        if len(rest):
            # Rounding splits a double zero widely, but leaves the sum of the two as it is.
            rest[np.argmin(np.abs(rest))] += values[critical].sum().real * (len(critical) == 1)
        return np.sort(rest)[::-1], invasion

    def point(self, node: Node) -> Point:
        (x,), (p,) = self._rows(node.z[None])
        attracting = bool(np.all(np.concatenate(self.others(node.z)).real < 0))
        return self.like._replace(x=x, p=p, special="", attracting=attracting)


class Oscillating(Critical):
    """The equilibria at a Hopf point, or the fixed points at a Neimark-Sacker point."""

    def __init__(self, like: Point, spans: list[Span]) -> None:
        super().__init__(like, spans)
        self._steady, face = like.face.subject.steady, like.face
        fastest = self._steady.fastest_turn
        self._largest = self._product(fastest) if fastest < np.inf else np.inf
        jacobian = face.field(like.x, like.p)[1][:, : face.n]
        self._pair_weight = _PAIR_WEIGHT * min(np.abs(jacobian * jacobian.T).sum(), self._largest)
        self._pairs = np.triu_indices(len(face.eigenvalues(like.x, like.p)[0]), 1)

    def _product(self, omega: float) -> float:
        return float(abs(self._steady.values(np.array(1j * omega))) ** 2)

    def unknowns(self, point: Point) -> np.ndarray:
        return np.r_[point.x, self._product(2 * np.pi / point.period), point.p[self.varied]]

    def weights(self, z: np.ndarray) -> np.ndarray:
        usual = super().weights(z)
        return np.concatenate([usual[:-2], [self._pair_weight + abs(z[-3])], usual[-2:]])

    def rotation(self, z: np.ndarray) -> float:
        """Positive while the pair is complex."""
        return float(z[-3] * (1 - z[-3] / self._largest))

    def allowed(self, z: np.ndarray) -> bool:
        return super().allowed(z) and self.rotation(z) > 0

    def _misses(self, values: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each pair of eigenvalues, of the condition on it and of its own unknown."""
        a, b = (values[..., each] for each in self._pairs)
        return self._steady.pair_growth(a, b), a * b - own

    def _nearest_pair(self, values: np.ndarray, own: np.ndarray) -> np.ndarray:
        first, second = map(np.abs, self._misses(values, own))
        return np.argmin(first**2 + second, axis=-1)

    def _tests(self, z: np.ndarray) -> np.ndarray:
        if lags := self.face.subject.lags:  # one root is far cheaper than the leading ones
            point, omega = self.face.point(*self._rows(z)), self._steady.frequency(z[0, -3])
            root = lags.pair(point, self.face.free, omega)
            growth = self._steady.pair_growth(root, root.conj()).real
            return np.column_stack([growth, np.abs(root) ** 2 - z[:, -3]])
        values = self.face.eigenvalues(*self._rows(z))[0]
        chosen = np.arange(len(z)), self._nearest_pair(values, z[0, -3])
        return np.column_stack([each[chosen].real for each in self._misses(values, z[:, [-3]])])

    def _critical(self, z: np.ndarray, exponents: np.ndarray) -> list[int]:
        pair = self._nearest_pair(self._steady.values(exponents), z[-3])
        return [int(each[pair]) for each in self._pairs]

    def point(self, node: Node) -> Point:
        point = super().point(node)
        hopf = normal_forms.hopf(self.face, point.x, point.p, self._steady.frequency(node.z[-3]))
        return point._replace(hopf=hopf, period=2 * np.pi / np.float64(hopf.omega))


def critical_like(seed: Point, spans: list[Span]) -> Critical:
    return (Oscillating if seed.kind == seed.face.subject.steady.oscillation else Critical)(
        seed, spans
    )
