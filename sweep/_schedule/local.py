"""Run tiles on this machine as dask tasks: in threads, and past a few cores in processes too."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from queue import SimpleQueue

import dask.threaded

from sweep._cube.store import Record
from sweep._errors import InputError
from sweep._schedule import devices
from sweep._schedule.processes import THREADS_PER_PROCESS, Work, WorkerProcess
from sweep._schedule.shipping import pickled
from sweep._schedule.threads import DaemonThreads
from sweep._schedule.tiles import Assignment, TileWork

Finished = Callable[[int, Record], None]


def run_tiles(
    assignment: Assignment, tiles: Sequence[int], finished: Finished, workers: int
) -> None:
    workers, pool = min(workers, len(tiles)), DaemonThreads(workers)
    callbacks = [(None, None, None, lambda key, record, *_: finished(key[1], record), None)]
    with pool, _work(assignment, workers) as work:
        graph = {("tile", tile): (work, tile) for tile in tiles}
        dask.threaded.get(graph, list(graph), pool=pool, callbacks=callbacks, chunksize=1)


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
    """None for GPUs, and for a model that cannot be sent. Those run in threads."""
    if devices.platform(devices.choose(assignment.device)) == "cpu":
        with suppress(InputError):
            return pickled(assignment)
    return None
