"""Run tiles on a dask.distributed cluster."""

import sys
import sysconfig
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property
from pathlib import Path
from typing import Any

import cloudpickle

from sweep._backend.task import numerics
from sweep._cube.store import Record
from sweep._errors import InputError, needs_extra
from sweep._schedule.local import Finished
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
        try:
            with numerics():  # or float64 arrays in the model would be rounded as they arrive
                assignment = cloudpickle.loads(self.payload)
        except ImportError as error:
            raise InputError(
                f"A worker cannot load the model: {error}. Install that there too."
            ) from None
        return TileWork(assignment)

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
    news = threading.Event()
    try:
        try:
            client.register_plugin(_Plugin(_pickled(assignment)), name=name)
        except ImportError as error:
            raise InputError(
                f"The cluster cannot load the job: {error}. Install odesweep there."
            ) from None
        if not threads(client):
            print("Waiting for workers to start.", file=sys.stderr, flush=True)
        while waiting or flying:
            tend()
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


def _pickled(assignment: Assignment) -> bytes:
    """With the user's own modules by value, since workers need not have their files."""
    libraries = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "platstdlib")]
    already = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] not in ("sweep", "__main__", *already)
        and getattr(module, "__name__", None) == name
        and (file := vars(module).get("__file__") or "").endswith(".py")
        and not {"site-packages", "dist-packages"} & set(Path(file).parts)
        and not any(Path(file).resolve().is_relative_to(folder) for folder in libraries)
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(assignment)
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to workers: {error}. Keep open files and locks out of it."
        ) from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)
