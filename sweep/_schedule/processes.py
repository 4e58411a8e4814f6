"""Workers in other processes on this machine, since Python's lock would hold many threads back.

Each is a fresh interpreter that is sent the job through a pipe. Unlike `multiprocessing`, that
never runs the caller's script again, so it works from a notebook or a script with no main guard.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import IO, Any

from sweep._cube.places import Memory
from sweep._cube.store import Record
from sweep._errors import InputError
from sweep._schedule.devices import keep_off_gpus
from sweep._schedule.shipping import unpickled
from sweep._schedule.threads import DaemonThreads
from sweep._schedule.tiles import Assignment, TileWork

Work = Callable[[int], Record]
THREADS_PER_PROCESS = 4
_BROKEN_PIPE = (EOFError, OSError, ValueError, pickle.UnpicklingError)
_PROGRAM = (
    "import gc, pickle, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); gc.disable(); "
    "sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from sweep._schedule.processes import serve; gc.freeze(); gc.enable(); serve()"
)
"""Ctrl-C reaches the whole process group, and is for the parent to act on."""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class WorkerProcess:
    """Call it with a tile, from up to `THREADS_PER_PROCESS` threads at once."""

    def __init__(
        self, assignment: Assignment, payload: bytes, started: Callable[[Work | None], None]
    ) -> None:
        """`started` is given this worker once it has loaded the job, or None if it cannot."""
        self._place = assignment.cube.place
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
        )
        self._waiting: dict[int, Future[Record]] = {}
        self._lock, self._ended = threading.Lock(), threading.Event()
        threading.Thread(target=self._attend, args=(payload, started), daemon=True).start()

    def __call__(self, tile: int) -> Record:
        future = self._waiting[tile] = Future[Record]()
        with self._lock, suppress(OSError, ValueError):  # the listener reports a death
            _send(self._process.stdin, tile)
        if self._ended.is_set():
            raise self._death()
        return future.result()

    def close(self) -> None:
        """A tile counts only once its record is written, so none is left half done."""
        self._process.kill()
        self._process.wait()
        with suppress(OSError):
            self._process.stdin.close()  # type: ignore[union-attr]

    def _attend(self, payload: bytes, started: Callable[[Work | None], None]) -> None:
        assert self._process.stdout is not None
        loaded = False
        with self._process.stdout as replies, suppress(*_BROKEN_PIPE):
            _send(self._process.stdin, sys.path, payload)
            loaded = pickle.load(replies)
            started(self)
            while True:
                self._take(*pickle.load(replies))
        if not loaded:
            started(None)
        self._process.wait()
        self._ended.set()
        for future in list(self._waiting.values()):
            future.set_exception(self._death())

    def _take(self, tile: int, result: Record | Exception, files: dict[str, bytes]) -> None:
        if files:
            self._place.put(files)
        if isinstance(result, Exception):
            self._waiting.pop(tile).set_exception(result)
        else:
            self._waiting.pop(tile).set_result(result)

    def _death(self) -> BaseException:
        if (code := self._process.returncode) == -signal.SIGTERM:
            return KeyboardInterrupt()
        return OSError(
            f"A worker process died with exit code {code}, perhaps for lack of memory. Finished "
            "tiles in a store are safe: run the same command again, with fewer workers."
        )


def serve() -> None:
    """The worker's side. It ends when its parent does, since the pipe then closes."""
    requests, replies = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a model may print
    keep_off_gpus()
    lock, pool = threading.Lock(), DaemonThreads(THREADS_PER_PROCESS)
    with suppress(InputError, *_BROKEN_PIPE):
        work = TileWork(unpickled(pickle.load(requests)))
        _send(replies, True)

        def answer(tile: int) -> None:
            try:
                result: Record | Exception = work(tile)
            except Exception as error:
                result = _sendable(error)
            with lock:
                _send(replies, (tile, result, _written(work)))

        while True:
            pool.submit(answer, pickle.load(requests))
    os._exit(0)


def _written(work: TileWork) -> dict[str, bytes]:
    """A cube in the parent's memory must be sent what was written to its copy here."""
    place = work.assignment.cube.place
    if not isinstance(place, Memory):
        return {}
    return {key: place.files.pop(key) for key in list(place.files) if key != work.assignment.token}


def _sendable(error: Exception) -> Exception:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")


def _send(pipe: IO[bytes] | None, *messages: Any) -> None:
    assert pipe is not None
    for message in messages:
        pickle.dump(message, pipe)
    pipe.flush()
