"""Run tiles on this machine, as dask tasks in threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import dask.threaded

from sweep._cube.store import Record
from sweep._schedule.tiles import Assignment, TileWork

Finished = Callable[[int, Record], None]


def run_tiles(
    assignment: Assignment, tiles: Sequence[int], finished: Finished, workers: int
) -> None:
    work, pool = TileWork(assignment), ThreadPoolExecutor(workers, "sweep")
    graph = {("tile", tile): (work, tile) for tile in tiles}
    callbacks = [(None, None, None, lambda key, record, *_: finished(key[1], record), None)]
    try:
        dask.threaded.get(graph, list(graph), pool=pool, callbacks=callbacks, chunksize=1)
    finally:
        # An interrupt does not wait for a kernel or the compiler. The threads write nothing more.
        work.stop.set()
        pool.shutdown(wait=False, cancel_futures=True)
