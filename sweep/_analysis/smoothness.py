"""Whether the field has a Jacobian at an equilibrium.

Autodiff gives a matrix anywhere: on a corner that of one side, and where populations are absent
that of one direction of approach. So the field and the matrix are taken at points all round, at two
distances. If they are continuous, their spread shrinks with the distance.
"""

import numpy as np

from sweep._analysis.faces import RARE, Face

_DISTANCES, _RARITIES = (1e-7, 1e-10), (1e-20, 1e-60)
"""Of the two sets of points, as shares of the states that are present and of those that are not."""
_SHRINKS, _ROUNDING, _UNBOUNDED = 0.4, 1e-6, 1e20
_RAREST = 1e-300


def _points_round(face: Face, x: np.ndarray, p: np.ndarray, near: float, rare: float) -> np.ndarray:
    centre, states = face.point(x, p), len(face.absent)
    moved = x + near * face.weights(x) * np.vstack([np.eye(face.n), -np.eye(face.n)])
    moved = np.where(face.is_population & (moved < 0), x, moved)
    alone = np.eye(states, dtype=bool)[face.absent]
    # Each absent population as the commonest of the absent ones, and as the rarest.
    common, level = np.vstack([alone, ~alone]), rare * face.subject.size
    approaches = np.tile(centre, (2, len(common), 1))
    for each, least in zip(approaches, (_RAREST, 0.0), strict=True):
        each[:, :states] = np.where(face.absent, np.where(common, level, least), centre[:states])
    return np.vstack([centre, face.point(moved, p), *approaches])


class Surroundings:
    def __init__(self, face: Face, x: np.ndarray, p: np.ndarray) -> None:
        self._face = face
        self._far, self._near = (
            face.derivatives.first(_points_round(face, x, p, *scales))
            for scales in zip(_DISTANCES, _RARITIES, strict=True)
        )
        self._weights = np.where(face.absent, face.subject.size, face.state(face.weights(x)))
        self._terms = np.abs(np.nan_to_num(self._scaled(self._near[1])[0])).sum(axis=1)

    def _scaled(self, jacobians: np.ndarray) -> np.ndarray:
        return jacobians[..., : len(self._weights)] * self._weights

    def _is_continuous(self, far: np.ndarray, near: np.ndarray, size: np.ndarray) -> bool:
        # NaN is no evidence: autodiff gives it for 0 times infinity, as in x*sqrt(x) at zero.
        wide, narrow = (np.fmax.reduce(np.abs(each - each[0])) for each in (far, near))
        stays = narrow > np.maximum(_SHRINKS * wide, _ROUNDING * size + RARE)
        return not np.any(stays | (np.abs(near) > _UNBOUNDED * (size + 1)))

    @property
    def has_jacobian(self) -> bool:
        far, near = self._scaled(self._far[1]), self._scaled(self._near[1])
        return self._has_no_jump and self._is_continuous(far, near, self._terms[:, None])

    @property
    def _has_no_jump(self) -> bool:
        return self._is_continuous(self._far[0], self._near[0], self._terms)

    @property
    def attracts_from_all_sides(self) -> bool:
        """Whether eigenvalues prove it stable all the same.

        They do if it is stable on each side of a corner in one state of a map, or in two of a flow.
        """
        face, steady = self._face, self._face.subject.steady
        far, near = (each[1][:, face.free[:, None], face.free] for each in (self._far, self._near))
        weights = self._weights[face.free]
        terms = np.abs(near[0] * weights).sum(axis=1, keepdims=True)
        has_corner = not self._is_continuous(far * weights, near * weights, terms)
        if not self._has_no_jump or (has_corner and face.n > (2 if steady.has_orbits else 1)):
            return False
        inner = np.linalg.eigvals(near[np.isfinite(near).all(axis=(1, 2))]).astype(complex)
        exponents = steady.exponents(inner)
        invasion = steady.exponents(self._near[1].diagonal(axis1=1, axis2=2)[:, face.absent])
        decays = np.all(exponents.real < -_ROUNDING * np.abs(exponents))
        return bool(len(inner) and decays and not np.any(invasion >= 0))
