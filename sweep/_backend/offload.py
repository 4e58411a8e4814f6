"""Share calls between GPUs and the CPU.

A GPU pays only on wide calls, since each step is dozens of launches whatever its width. So it gets
those, in the widest pool that they fill. Narrow calls, the last few points of a wide one, and
whatever a GPU fails at, go to the CPU's own back end.
"""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sweep._backend import kernel, xla
from sweep._backend.table import Layout, pack_many, pack_one
from sweep._backend.task import Check, Compiled, Task

_TIMED_POINTS = 1024


class Offload:
    def __init__(self, devices: Sequence[Any], insists: bool) -> None:
        """Those like the first device work as one. Unless it `insists`, they must beat a core."""
        self.devices = tuple(d for d in devices if d.device_kind == devices[0].device_kind)
        self.insists, self.was_used = insists, False
        self.dropped: str | None = None
        """Why the devices get no more work."""
        self.when_dropped: Callable[[], None] = lambda: None
        self._busy = threading.Lock()
        self._spent = self._saved = 0.0

    def run(self, task: Task, shared: Any, points: Any, check: Check) -> Any:
        """As `kernel.run` does."""
        layouts = Layout.of_one(shared), Layout.of_many(points)
        on_cpu, common, table = kernel.compiled(task, *layouts), pack_one(shared), pack_many(points)
        count, first = table.shape[-1], 0
        results, finished = np.empty((on_cpu.results.rows, count)), np.zeros(count, bool)
        while pool := self._pool_for(layouts[1], count - first):
            check()
            part = slice(first, first := min(count, first + pool.capacity * len(self.devices)))
            if some := self._tried(task, layouts, pool, on_cpu, common, table[:, part]):
                results[:, part], finished[part] = some.results, some.finished
        if not finished.any():
            return on_cpu.results.unpack(on_cpu(common, table, check))
        results[:, ~finished] = on_cpu(common, table.compress(~finished, axis=1), check)
        return on_cpu.results.unpack(results)

    def _pool_for(self, points: Layout, count: int) -> xla.Pool | None:
        return None if self.dropped else xla.Pool.filled_by(points, count // len(self.devices))

    def _tried(
        self,
        task: Task,
        layouts: tuple[Layout, Layout],
        pool: xla.Pool,
        on_cpu: Compiled,
        common: np.ndarray,
        table: np.ndarray,
    ) -> xla.Drained | None:
        """None if the devices fail, or if a thread that need not wait for them finds them busy."""
        if not self._busy.acquire(blocking=self.insists):
            return None
        try:
            executable = kernel.compiled(task, *layouts, self.devices, pool)
            assert isinstance(executable, xla.Executable)
            began = time.monotonic()
            some = executable.drain(common, table)
            self._spent += time.monotonic() - began
        except Exception as error:  # drivers and compilers fail in ways of their own
            cause = str(error).strip().partition("\n")[0][:200]
            self._drop(f"it failed ({type(error).__name__}: {cause})")
            return None
        finally:
            self._busy.release()
        self.was_used = True
        if not self.insists:
            self._saved += some.finished.sum() * _seconds_a_point(on_cpu, common, table)
            if self._spent > self._saved:
                self._drop("it was slower than one core")
        return some

    def _drop(self, why: str) -> None:
        self.dropped = why
        self.when_dropped()


def _seconds_a_point(on_cpu: Compiled, common: np.ndarray, table: np.ndarray) -> float:
    sample = np.ascontiguousarray(table[:, :: max(1, table.shape[-1] // _TIMED_POINTS)])
    began = time.monotonic()
    on_cpu(common, sample, lambda: None)
    return (time.monotonic() - began) / sample.shape[-1]
