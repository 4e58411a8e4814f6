"""Share a large tile's points among the threads that have run out of tiles.

Refined tiles are large, and one of them may hold nearly all the work, as a corner of chaos does.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from sweep._schedule.threads import DaemonThreads

Results = dict[str, np.ndarray]
_FEWEST_TO_SHARE = 500
"""Points for each thread. Every call of the engine has a fixed cost."""


class Cores:
    """There are taken to be as many as have ever been busy with tiles at once."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._count = self._tiles = self._lent = 0

    @contextmanager
    def busy(self) -> Iterator[None]:
        with self._lock:
            self._tiles += 1
            self._count = max(self._count, self._tiles)
        try:
            yield
        finally:
            with self._lock:
                self._tiles -= 1

    def in_pieces(self, work: Callable[[np.ndarray], Results], count: int, widest: int) -> Results:
        """`work` is given the numbers of at most `widest` of `count` points at a time."""
        results: Results = {}
        left = np.arange(count)
        while left.size:
            with self._idle(left.size // _FEWEST_TO_SHARE - 1) as helpers:
                rounds = math.ceil(left.size / widest / (1 + helpers))
                now, left = np.split(left, [math.ceil(left.size / rounds)])
                # Neighbours cost alike, so they are dealt out in turn.
                own, *others = pieces = [now[i :: 1 + helpers] for i in range(1 + helpers)]
                with DaemonThreads(helpers) as pool:
                    futures = [pool.submit(work, piece) for piece in others]
                    found = [work(own), *(future.result() for future in futures)]
            if own.size == count:
                return found[0]
            for piece, each in zip(pieces, found, strict=True):
                for name, values in each.items():
                    if name not in results:
                        results[name] = np.empty((*values.shape[:-1], count), values.dtype)
                    results[name][..., piece] = values
        return results

    @contextmanager
    def _idle(self, most: int) -> Iterator[int]:
        with self._lock:
            helpers = max(0, min(most, self._count - self._tiles - self._lent))
            self._lent += helpers
        try:
            yield helpers
        finally:
            with self._lock:
                self._lent -= helpers
