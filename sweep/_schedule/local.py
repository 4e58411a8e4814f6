"""Run tiles on this machine as dask tasks: in threads, and past a few cores in processes too."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from queue import SimpleQueue

import dask.threaded

from sweep._cube.store import Record
from sweep._errors import InputError
from sweep._schedule import devices
from sweep._schedule.gpu_worker import Board, Finished, GpuWorker
from sweep._schedule.processes import THREADS_PER_PROCESS, Work, WorkerProcess
from sweep._schedule.shipping import pickled
from sweep._schedule.threads import DaemonThreads
from sweep._schedule.tiles import Assignment, TileWork


def run_tiles(
    assignment: Assignment, tiles: Sequence[int], finished: Finished, workers: int
) -> list[str]:
    """Gives lines for the summary."""
    workers, pool, board = min(workers, len(tiles)), DaemonThreads(workers), Board(tiles, finished)
    with pool, _work(assignment, workers) as work, ExitStack() as stack:
        gpu = None
        if offload := devices.offload(assignment.device):
            stack.callback((gpu := GpuWorker(assignment, offload, board, workers)).stop)

        def next_tile(_: int) -> None:
            # In the list's own order, which dask does not keep, since the GPUs start from its end.
            if (tile := board.take_first()) is not None:
                board.finished(tile, work(tile))

        graph = {("tile", turn): (next_tile, turn) for turn in range(len(tiles))}
        dask.threaded.get(graph, list(graph), pool=pool, chunksize=1)
        return gpu.finish() if gpu else []


@contextmanager
def _work(assignment: Assignment, workers: int) -> Iterator[Work]:
    """This process works too, and others join as they are ready, so a small job waits for none."""
    here, free = TileWork(assignment), SimpleQueue[Work]()

    def by_a_free_worker(tile: int) -> Record:
        worker = free.get()
        try:
            return worker(tile)
        finally:
            free.put(worker)

    def admit(threads: int, worker: Work | None) -> None:
        for _ in range(threads):
            free.put(worker or here)

    payload = _for_other_processes(assignment) if workers > THREADS_PER_PROCESS else None
    processes = math.ceil(workers / THREADS_PER_PROCESS) if payload else 1
    own, *shares = (len(range(number, workers, processes)) for number in range(processes))
    admit(own, here)
    with ExitStack() as stack:
        # An interrupt does not wait for a kernel or the compiler. The threads write nothing more.
        stack.callback(admit, workers, here)
        stack.callback(here.stop.set)
        for share in shares:
            stack.callback(WorkerProcess(assignment, payload or b"", partial(admit, share)).close)
        yield by_a_free_worker


def _for_other_processes(assignment: Assignment) -> bytes | None:
    """None for a model that cannot be sent, which runs in threads."""
    with suppress(InputError):
        return pickled(assignment)
    return None
