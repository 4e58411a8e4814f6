"""Run tiles on a dask.distributed cluster."""

import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any

from sweep._cube.store import Record
from sweep._errors import InputError, needs_extra
from sweep._schedule import devices
from sweep._schedule.local import Finished
from sweep._schedule.paused import PauseWatch
from sweep._schedule.shipping import pickled, unpickled
from sweep._schedule.tiles import Assignment, TileWork

with needs_extra("cluster", "A dask cluster"):
    import distributed

TASKS_PER_THREAD = 2
_FEWEST_TASKS = 4
_POLL_SECONDS = 1.0
_CONNECT_SECONDS = 10
_MOST_DEATHS = 3
"""Times that dask may give up on a tile because its workers died."""


class _Plugin(distributed.WorkerPlugin):
    """Carries the job to every worker, those that join later included."""

    def __init__(self, payload: bytes) -> None:
        self.payload = payload

    @cached_property
    def work(self) -> TileWork:
        devices.take_gpu_memory_as_needed()
        job = unpickled(self.payload)
        return TileWork(job, devices.offload(job.device))

    def teardown(self, worker: Any) -> None:
        if "work" in vars(self):
            self.work.stop.set()


def _run_tile(plugin: str, tile: int) -> Record | Exception:
    try:
        return distributed.get_worker().plugins[plugin].work(tile)  # type: ignore[attr-defined]
    except (InputError, OSError) as error:
        return error  # raised, it would fill the worker's log with a traceback


@contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a dask scheduler at {address}: {error}. Check the address, such as "
            "tcp://host:8786, and that `dask scheduler` is running."
        ) from None
    with client:
        yield client


def threads(client: Any) -> int:
    return sum(client.nthreads().values())


def run_tiles(
    assignment: Assignment,
    tiles: Sequence[int],
    finished: Finished,
    client: Any,
    tend: Callable[[], None] = lambda: None,
) -> None:
    """`tend` is called every second or so."""
    name = assignment.token.replace("/", "-")
    waiting, deaths = deque(tiles), Counter[int]()
    flying: dict[Any, int] = {}
    news, pauses = threading.Event(), PauseWatch(client)
    try:
        try:
            client.register_plugin(_Plugin(pickled(assignment)), name=name)
        except ImportError as error:
            raise InputError(
                f"The cluster cannot load the job: {error}. Install odesweep there."
            ) from None
        if not threads(client):
            print("Waiting for workers to start.", file=sys.stderr, flush=True)
        while waiting or flying:
            tend()
            stranded = pauses.stranded_tasks()
            for future in [future for future in flying if future.key in stranded]:
                future.cancel()
                waiting.appendleft(flying.pop(future))
            room = max(_FEWEST_TASKS, TASKS_PER_THREAD * threads(client)) - len(flying)
            for tile in [waiting.popleft() for _ in range(min(room, len(waiting)))]:
                future = client.submit(_run_tile, name, tile, pure=False)
                future.add_done_callback(lambda _: news.set())
                flying[future] = tile
            news.wait(_POLL_SECONDS)
            news.clear()
            for future in [future for future in flying if future.done()]:
                tile = flying.pop(future)
                if (record := _result(future)) is not None:
                    finished(tile, record)
                    continue
                deaths[tile] += 1
                if deaths[tile] >= _MOST_DEATHS:
                    raise OSError(
                        "Workers keep dying on one tile. Look in their logs, give them more memory "
                        "or time, and run the same command again."
                    )
                waiting.append(tile)
    finally:
        with suppress(Exception):  # the scheduler itself may be what has gone
            client.cancel(list(flying))
            client.unregister_worker_plugin(name)


def _result(future: Any) -> Record | None:
    """None if the result was lost with its worker."""
    try:
        result = future.result(timeout=_CONNECT_SECONDS)
    except (distributed.KilledWorker, distributed.client.FutureCancelledError, TimeoutError):
        return None
    if isinstance(result, Exception):
        raise result
    return result
