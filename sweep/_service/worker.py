"""A process for work that may hang or crash, which is replaced when it does."""

import asyncio
import multiprocessing
import os
import signal
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.connection import Connection
from types import FrameType
from typing import Any

from sweep._errors import InputError
from sweep._service.settings import Refused

_MOST_WAITING = 64
_MOST_CALLS = 200
"""Compiled kernels are never freed, so a process is retired after this many calls."""
_LOOK_SECONDS = 0.05
_TERMINATED = 128 + signal.SIGTERM


class Failure(Exception):
    """The task did not finish. The message says why."""


class Overdue(Failure):
    pass


class Terminated(Failure):
    """The process was told to stop, which may be the first sign that the whole service was."""


class Worker:
    """Runs one function of `tasks` at a time. It stays alive, and so keeps its kernels."""

    def __init__(self, grace: float = 0, gpus: bool = False) -> None:
        """`grace` is how many seconds a task gets to tidy up before it is killed.

        With `gpus` it may use them. If there are any, it ends after each task, to let go of them.
        """
        self._grace, self._gpus = grace, gpus
        self._process: Any = None
        self._calls = self._waiting = 0
        self._closed = threading.Event()
        # A thread of its own, so that slow tasks never use up those that answer requests.
        self._thread = ThreadPoolExecutor(1)

    async def ask(self, task: str, *args: Any, seconds: float) -> Any:
        if self._waiting >= _MOST_WAITING:
            raise Refused(429, "The server is busy with other requests. Try again in a minute.")
        self._waiting += 1
        try:
            return await asyncio.wrap_future(
                self._thread.submit(self.call, task, *args, seconds=seconds)
            )
        finally:
            self._waiting -= 1

    def call(
        self, task: str, *args: Any, seconds: float, stop: threading.Event | None = None
    ) -> Any:
        try:
            if self._process is None or not self._process.is_alive() or self._calls >= _MOST_CALLS:
                self._start()
                self._receive(float("inf"), stop)  # imports do not count against the task's time
            self._calls += 1
            self._pipe.send((task, args))
            result, holds_a_gpu = self._receive(seconds, stop)
        except (EOFError, OSError):
            # The second code is that of a process too young to have its handler.
            if (code := self._end()) in (_TERMINATED, -signal.SIGTERM):
                raise Terminated("Its process was stopped from outside, by SIGTERM.") from None
            raise Failure(
                f"Its process died with exit code {code}, perhaps for lack of memory."
            ) from None
        except Failure:
            self._end()
            raise
        if holds_a_gpu:
            self._end()
        if isinstance(result, Exception):
            raise result
        return result

    def close(self) -> None:
        self._closed.set()
        self._thread.shutdown(cancel_futures=True)
        self._end()

    def _receive(self, seconds: float, stop: threading.Event | None) -> Any:
        deadline = time.monotonic() + seconds
        while not self._pipe.poll(_LOOK_SECONDS):
            if self._closed.is_set() or (stop is not None and stop.is_set()):
                raise Failure("It was stopped.")
            if time.monotonic() > deadline:
                raise Overdue(f"It took longer than this server's limit of {seconds:,} s.")
        return self._pipe.recv()

    def _start(self) -> None:
        self._end()
        context = multiprocessing.get_context("spawn")  # a forked JAX hangs
        self._pipe, theirs = context.Pipe()
        process = context.Process(target=_serve, args=(theirs, self._grace, self._gpus))
        process.start()
        theirs.close()
        self._process, self._calls = process, 0

    def _end(self) -> int | None:
        process, self._process = self._process, None
        if process is None:
            return None
        if self._grace:
            process.terminate()
            process.join(self._grace)
        process.kill()
        process.join()
        self._pipe.close()
        return process.exitcode


def _serve(pipe: Connection, grace: float, gpus: bool) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches us too, and must not fail a job
    threading.Thread(target=_die_with_server, args=(grace,), daemon=True).start()
    told = False

    def interrupt(_number: int, _frame: FrameType | None) -> None:
        nonlocal told
        # Only once: the server's signal follows the group's, and must not cut the tidying short.
        if not told:
            told = True
            raise KeyboardInterrupt

    try:
        signal.signal(signal.SIGTERM, interrupt)
        from sweep._schedule import devices
        from sweep._service import tasks

        devices.take_gpu_memory_as_needed() if gpus else devices.keep_off_gpus()
        result = None
        while not told:
            pipe.send((result, gpus and bool(devices.choose("auto"))))
            task, args = pipe.recv()
            try:
                result = getattr(tasks, task)(*args)
            except InputError as error:
                result = InputError(str(error))
            except Exception as error:
                if not told:
                    traceback.print_exc()
                result = Failure(f"{type(error).__name__}: {error}")
    except KeyboardInterrupt:  # also how a run reports that a process of its own got SIGTERM
        told = True
    except (EOFError, ConnectionError):
        pass
    except Exception:
        if not told:
            traceback.print_exc()
    finally:
        # By `told`, since a library may turn the interrupt into an error of its own.
        # And without waiting for a thread that is inside the compiler.
        os._exit(_TERMINATED if told else 1)


def _die_with_server(grace: float) -> None:
    server = multiprocessing.parent_process()
    assert server is not None
    server.join()
    if grace:
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(grace)
    os._exit(1)
