"""Solve the linear equations of collocation, in time proportional to the number of pieces.

Each piece's inner points are eliminated first. Neighbouring pieces are then merged in pairs by
orthogonal transformations, which stays accurate however unstable the cycle is, until a small dense
system is left. That has more unknowns than equations, and all of its solutions are returned.
"""

import numpy as np

_DENSE_ROWS, _FEWEST_PIECES = 48, 4


def transfers(blocks: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """How each piece's later points follow from its first one, and from the shared unknowns.

    `blocks` is (piece, equation, the piece's own unknowns), and `columns` has the shared ones.
    """
    n = blocks.shape[2] - blocks.shape[1]
    return -np.linalg.solve(blocks[..., n:], np.concatenate([blocks[..., :n], columns], axis=2))


def periodic_solutions(transfer: np.ndarray, n: int, spare: int = 0) -> np.ndarray:
    """One solution and then a basis of the null space, as columns.

    The first shared unknown stands for 1, and is left out of the rows. `spare` asks for that many
    more columns, of the directions that come closest to being in the null space.
    """
    ends = transfer[:, -n:]
    first, last, shared = ends[..., :n], np.zeros_like(ends[..., :n]) - np.eye(n), ends[..., n:]
    merges = []
    while len(first) * n > _DENSE_ROWS and len(first) > _FEWEST_PIECES:
        pairs = np.zeros((len(first) // 2, 2 * n, 3 * n + shared.shape[2]))
        pairs[:, :n, :n], pairs[:, :n, n : 2 * n] = last[::2], first[::2]
        pairs[:, n:, :n], pairs[:, n:, 2 * n : 3 * n] = first[1::2], last[1::2]
        pairs[:, :n, 3 * n :], pairs[:, n:, 3 * n :] = shared[::2], shared[1::2]
        upper = np.asarray(np.linalg.qr(pairs, "r"))
        merges.append(upper[:, :n])
        first, last, shared = (
            upper[:, n:, n : 2 * n],
            upper[:, n:, 2 * n : 3 * n],
            upper[:, n:, 3 * n :],
        )
    points, common = _dense_solutions(first, last, shared, spare)
    for upper in merges[::-1]:
        known = upper[..., n : 2 * n] @ points + upper[..., 3 * n :] @ common
        known += upper[..., 2 * n : 3 * n] @ np.concatenate([points[1:], points[:1]])
        middles = -np.linalg.solve(upper[..., :n], known)
        points = np.concatenate([points, middles], axis=1).reshape(-1, *points.shape[1:])
    inner = transfer[:, :-n, :n] @ points + transfer[:, :-n, n:] @ common
    whole = np.concatenate([points, inner], axis=1).reshape(-1, common.shape[1])
    return np.concatenate([whole, common[1:]])


def _dense_solutions(
    first: np.ndarray, last: np.ndarray, shared: np.ndarray, spare: int
) -> tuple[np.ndarray, np.ndarray]:
    (pieces, n, _), each = first.shape, np.arange(len(first))
    cyclic, rows = np.zeros((pieces, n, pieces, n)), pieces * n
    cyclic[each, :, each], cyclic[each, :, (each + 1) % pieces] = first, last
    shared = shared.reshape(rows, -1)
    matrix = np.concatenate([cyclic.reshape(rows, rows), shared[:, 1:]], axis=1)
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError
    if spare:
        left, values, right = np.linalg.svd(matrix)
        basis, weights = right.T, shared[:, 0] @ left / values
    else:  # several times as quick
        basis, upper = np.linalg.qr(matrix.T, "complete")
        weights = np.linalg.solve(upper[:rows].T, shared[:, 0])
    solutions = np.column_stack([-basis[:, :rows] @ weights, basis[:, rows - spare :]])
    common = np.concatenate([np.eye(1, solutions.shape[1]), solutions[rows:]])
    return solutions[:rows].reshape(pieces, n, -1), common
