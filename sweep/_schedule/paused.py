"""Notice dask workers that have paused for lack of memory.

dask waits for such a worker to spill its results to disk. Ours hold none, so it waits for ever.
"""

import sys
import time
from typing import Any

from dask.utils import format_bytes

_LOOK_SECONDS = 2.0
_PATIENCE_SECONDS = 15.0
"""For a paused worker whose last tile has ended to give back that tile's memory."""
_REMEDY = "Give each worker process more memory or fewer threads"


class PauseWatch:
    def __init__(self, client: Any) -> None:
        self._client, self._look_at, self._told = client, 0.0, False
        self._idle_since: dict[str, float] = {}

    def stranded_tasks(self) -> set[str]:
        """The keys of the tasks that wait on stuck workers. Raises if every worker is stuck."""
        now = time.monotonic()
        if now < self._look_at:
            return set()
        self._look_at = now + _LOOK_SECONDS
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        self._idle_since = {
            address: self._idle_since.get(address, now)
            for address, worker in workers.items()
            if worker["status"] == "paused"
            and not worker["metrics"].get("task_counts", {}).get("executing")
        }
        stuck = [
            address
            for address, since in self._idle_since.items()
            if now - since >= _PATIENCE_SECONDS
        ]
        if not stuck:
            return set()
        limit = format_bytes(workers[stuck[0]]["memory_limit"] or 0)
        if len(stuck) == len(workers):
            raise OSError(
                f"Every worker has paused, being near its memory limit of {limit}. {_REMEDY}, "
                "and run the same command again. Finished tiles are kept."
            )
        if not self._told:
            self._told = True
            print(
                f"The worker at {stuck[0]} has paused, being near its memory limit of {limit}, "
                f"so its tiles go to the others. {_REMEDY} next time.",
                file=sys.stderr,
                flush=True,
            )
        return {key for keys in self._client.processing(stuck).values() for key in keys}
