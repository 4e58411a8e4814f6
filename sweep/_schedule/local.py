"""Run tiles on this machine, as dask tasks in threads that share the compiled kernels."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import dask.threaded

from sweep._schedule.tiles import TileWork


def run_tiles(
    work: TileWork, tiles: Sequence[int], workers: int, finished: Callable[[Any], None]
) -> None:
    graph = {("tile", tile): (work, tile) for tile in tiles}
    callbacks = [(None, None, None, lambda _key, result, *_: finished(result), None)]
    with ThreadPoolExecutor(workers, "sweep") as pool:
        try:
            dask.threaded.get(graph, list(graph), pool=pool, callbacks=callbacks, chunksize=1)
        finally:
            work.stop.set()
