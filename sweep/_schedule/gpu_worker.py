"""A thread that gives the GPUs many tiles at once, while the cores go on taking tiles.

The cores start at the front of the list, and the GPUs at its back. Unless the user insists on GPUs,
their tiles are not reserved: a core that comes to one computes it too, and the GPUs' result is
thrown away. So nothing ever waits for a GPU that is compiling, slow or broken.
"""

import itertools
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Sequence

from sweep._backend.offload import Offload
from sweep._cube.store import Record
from sweep._engine.grouping import Results
from sweep._schedule import devices, prepare
from sweep._schedule.threads import DaemonThreads
from sweep._schedule.tiles import Assignment, TileWork

Finished = Callable[[int, Record], None]
WORTH_COMPILING = 60.0
"""Seconds of work that must be left. XLA takes some 40 for the two kernels of a plane of cycles."""
_LOOK_SECONDS = 0.2


class Board:
    """Which tiles have an owner, who alone may write them, and how fast they are being finished."""

    def __init__(self, tiles: Sequence[int], finished: Finished) -> None:
        self._free, self._report = OrderedDict.fromkeys(tiles), finished
        self._lock = threading.Lock()
        self._began, self._times = time.monotonic(), list[float]()

    def free(self) -> list[int]:
        with self._lock:
            return list(self._free)

    def take(self, tile: int) -> bool:
        with self._lock:
            return self._free.pop(tile, False) is None

    def take_first(self) -> int | None:
        with self._lock:
            return self._free.popitem(last=False)[0] if self._free else None

    def finished(self, tile: int, record: Record) -> None:
        with self._lock:
            self._times.append(time.monotonic())
            self._report(tile, record)

    def seconds_left(self, workers: int) -> float:
        """A low guess, which leaves out each worker's first tile, as that waits for compiling."""
        with self._lock:
            later, free, now = self._times[workers - 1 :], len(self._free), time.monotonic()
        if not later:
            return (now - self._began) * bool(free)
        return (now - later[0]) / (len(later) - 1 + workers) * free


class GpuWorker:
    def __init__(self, job: Assignment, offload: Offload, board: Board, cores: int) -> None:
        self._offload, self._board, self._cores = offload, board, cores
        self._work, self._points = TileWork(job, offload), job.cube.tiling.points
        self._widest = devices.call_sizes("gpu", prepare.weight(job.plan))[1] * len(offload.devices)
        self._joined, self._written = offload.insists, 0
        self._writing, self._unwritten = threading.Lock(), list[int]()
        if not offload.insists:
            offload.when_dropped = self.stop
        with DaemonThreads(1) as pool:
            # A reservation must come before the cores can take everything.
            self._future = pool.submit(self._run, self._next_tiles() if offload.insists else [])

    def stop(self) -> None:
        self._work.stop.set()

    def finish(self) -> list[str]:
        """Once no tile is free: wait for those that it owns, and say what came of its work."""
        with self._writing:
            must_wait = self._offload.insists or self._unwritten
        if must_wait:
            self._future.result()
        offload = self._offload
        gpu = f"The GPU ({offload.devices[0].device_kind})"
        if offload.dropped:
            return [f"{gpu} was dropped, since {offload.dropped}. The CPU did its work."]
        if offload.was_used and self._written:
            return [f"{gpu} helped with {self._written:,} points."]
        why = "the CPU was done first"
        if offload.insists:
            why = "the calls were too narrow, or of a kind that stays on the CPU"
        return [f"{gpu} did not help, since {why}."] if self._joined else []

    def _run(self, tiles: list[int]) -> None:
        while not self._joined and not self._work.stop.wait(_LOOK_SECONDS):
            self._joined = self._board.seconds_left(self._cores) > WORTH_COMPILING
        while tiles := tiles or self._next_tiles():
            self._write(self._work.compute_together(tiles))
            tiles = []

    def _next_tiles(self) -> list[int]:
        if self._offload.dropped or self._work.stop.is_set():
            return []
        free, insists = self._board.free()[::-1], self._offload.insists
        # The cores will be through some of the tiles by the time that these are done.
        most = len(free) - self._cores if insists else len(free) // 2
        most = max(most, 1) if self._work.can_join_tiles else 1
        sizes = itertools.accumulate(map(self._points, free[:most]))
        tiles = free[: max(1, sum(size <= self._widest for size in sizes))]
        return [tile for tile in tiles if not insists or self._board.take(tile)]

    def _write(self, computed: dict[int, Results]) -> None:
        for tile, values in computed.items():
            with self._writing:
                if self._offload.insists or self._board.take(tile):
                    self._unwritten.append(tile)
                    self._board.finished(tile, self._work.write(tile, values))
                    self._unwritten.pop()
                    self._written += self._points(tile)
