"""A pool of threads that never keeps Python from exiting."""

import atexit
import threading
import time
import weakref
from collections.abc import Callable
from concurrent.futures import Executor, Future
from queue import SimpleQueue
from typing import Any

_SECONDS_TO_STOP = 2.0
_started: weakref.WeakSet[threading.Thread] = weakref.WeakSet()


class DaemonThreads(Executor):
    """The standard pool is joined at exit, so Ctrl-C would wait for a compiler that cannot stop."""

    def __init__(self, count: int) -> None:
        self._max_workers = count  # dask reads this name
        self._queue: SimpleQueue[Any] = SimpleQueue()
        self._threads = 0

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._queue.put((future, lambda: function(*args, **kwargs)))
        if self._threads < self._max_workers:
            self._threads += 1
            _started.add(thread := threading.Thread(target=self._serve, name="sweep", daemon=True))
            thread.start()
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for _ in range(self._threads):
            self._queue.put(None)

    def _serve(self) -> None:
        for future, call in iter(self._queue.get, None):
            try:
                future.set_result(call())
            except BaseException as error:
                future.set_exception(error)


@atexit.register
def _let_threads_stop() -> None:
    """Most stop at once, and so are not inside a library as it is unloaded."""
    deadline = time.monotonic() + _SECONDS_TO_STOP
    for thread in list(_started):
        thread.join(max(0, deadline - time.monotonic()))
