"""The life of a job: queued, run in its turn, cancelled, resumed or deleted."""

import json
import shutil
import threading
import traceback
from typing import Any

from pydantic import BaseModel, Field

from sweep._cube.places import place_at
from sweep._cube.status import tally_at
from sweep._errors import InputError
from sweep._service import sketch
from sweep._service.database import Database, Row, State
from sweep._service.naming import region_of
from sweep._service.settings import Refused, Settings
from sweep._service.worker import Failure, Overdue, Terminated, Worker

_CLUSTER_GRACE_SECONDS = 20
"""Time for a stopped job to cancel its batch jobs."""
_RETRY_SECONDS = 5
_SIGNAL_SECONDS = 3
"""How much later than a job's process the server may get a signal that was meant for both."""


class Status(BaseModel):
    id: str
    state: State
    model: str
    region: str = Field(description="What the job sweeps, in words.")
    submitted: str
    points: int
    done: int = Field(description="The number of points that are computed or inferred.")
    progress: float = Field(description="The share of points that are done, from 0 to 1.")
    regimes: dict[str, int] = Field(description="How many of those points have each regime.")
    message: str = Field(description="The summary of a job that is done, or why it failed.")


class Jobs:
    """One job runs at a time, since each uses every core."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._database = Database(settings.data)
        self._viewed: dict[str, str] = {}
        self._regions: dict[str, str] = {}
        gpus = settings.device != "cpu" and not (settings.cluster or settings.scheduler)
        self._worker = Worker(_CLUSTER_GRACE_SECONDS if settings.cluster else 0, gpus)
        self._changed = threading.Condition()
        self._running: str | None = None
        self._stop, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._work, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def expect_close(self) -> None:
        """From now on no job starts or fails. It takes no lock, so a signal handler may call it."""
        self._closing = True

    def close(self) -> None:
        """A running job keeps its state, and so resumes when a server next starts."""
        with self._changed:
            self._closing = True
            self._stop.set()
            self._changed.notify_all()
        self._thread.join()
        self._worker.close()
        self._database.close()

    def show(self, store: str, job: dict[str, Any], model: str, points: int) -> str:
        """List a cube that is not the server's own. It is never written to or deleted."""
        id = self._database.add(job, model, points)
        self._database.set(id, "done")
        self._viewed[id] = store
        return id

    def is_viewed(self, id: str) -> bool:
        return id in self._viewed

    def store(self, id: str) -> str:
        id = self._row(id).id  # only an id that the database made ever becomes a path
        return self._viewed.get(id) or str(self.settings.data / "cubes" / f"{id}.zarr")

    def job(self, id: str) -> dict[str, Any]:
        with self._changed:
            return self._database.job(self._row(id).id)

    def status(self, id: str) -> Status:
        with self._changed:
            row, store, region = self._row(id), self.store(id), self._region(id)
        return self._status(row, store, region)

    def statuses(self) -> list[Status]:
        with self._changed:
            rows = [
                (row, self.store(row.id), self._region(row.id))
                for row in self._database.newest_first()
            ]
        return [self._status(*each) for each in rows]

    def require_room(self) -> None:
        if len(self._database.unfinished()) >= (most := self.settings.max_queue):
            raise Refused(429, f"The queue is full, at {most:,} jobs. Wait for one, or cancel one.")

    def submit(self, job: dict[str, Any], model: str, points: int) -> Status:
        with self._changed:
            self.require_room()
            self._changed.notify_all()
            return self.status(self._database.add(job, model, points))

    def cancel(self, id: str) -> Status:
        with self._changed:
            if (state := self._row(id).state) in ("done", "failed"):
                raise Refused(409, f"The job's state is {state}, so there is nothing to cancel.")
            self._halt(id)
        return self.status(id)

    def resume(self, id: str) -> Status:
        with self._changed:
            if (state := self._row(id).state) not in ("cancelled", "failed"):
                raise Refused(409, f"Only a cancelled or failed job resumes, and this is {state}.")
            self.require_room()
            self._database.set(id, "queued")
            self._changed.notify_all()
        return self.status(id)

    def delete(self, id: str) -> None:
        if self.is_viewed(id):
            raise Refused(409, "This cube is only being viewed, so it is left alone.")
        with self._changed:
            store = self.store(id)
            self._halt(id)
            self._database.delete(id)
            self._regions.pop(id, None)
        shutil.rmtree(store, ignore_errors=True)
        sketch.erase(store)

    def _halt(self, id: str) -> None:
        """On return, the job's process writes no more."""
        while self._running == id:
            self._database.set(id, "cancelled")
            self._stop.set()
            self._changed.wait()
        self._database.set(id, "cancelled")

    def _row(self, id: str) -> Row:
        if (row := self._database.get(id)) is None:
            raise Refused(404, "There is no job with that id. It may have been deleted.")
        return row

    def _region(self, id: str) -> str:
        """Kept, since a job may take megabytes and every open page asks for all of them."""
        if id not in self._regions:
            self._regions[id] = region_of(self._database.job(id))
        return self._regions[id]

    def _status(self, row: Row, store: str, region: str) -> Status:
        if row.regimes is not None:
            regimes = json.loads(row.regimes)
        else:
            regimes = dict(tally.regimes) if (tally := tally_at(place_at(store))) else {}
        done = sum(regimes.values())
        fields = row._asdict() | {"regimes": regimes, "done": done, "progress": done / row.points}
        fields["region"] = region
        if self.is_viewed(row.id) and done < row.points:
            fields |= {"state": "running", "message": "Pending points appear as a run adds them."}
        return Status.model_validate(fields)

    def _work(self) -> None:
        while not self._closing:
            try:
                self._run_next()
            except Exception:  # a full disk must not end the queue for good
                traceback.print_exc()
                with self._changed:
                    self._changed.wait(_RETRY_SECONDS)

    def _run_next(self) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._closing or self._database.unfinished())
            if self._closing:
                return
            id = self._database.unfinished()[0].id
            self._database.set(id, "running")
            job, store = self.job(id), self.store(id)
            self._running = id
            self._stop.clear()
        try:
            ending = self._outcome(job, store)
            with self._changed:
                cut_short = self._closing and ending[0] == "failed"
                if not (self._stop.is_set() or cut_short):
                    self._database.set(id, *ending)
                self._running = None
        finally:
            with self._changed:
                self._running = None
                self._changed.notify_all()

    def _outcome(self, job: dict[str, Any], store: str) -> tuple[State, str, str | None]:
        seconds = self.settings.max_seconds
        try:
            summary, regimes = self._worker.call(
                "run", job, store, self.settings, seconds=seconds, stop=self._stop
            )
        except Overdue as error:
            return "failed", f"{error} Finished tiles are kept: resume it, or send less.", None
        except Terminated as error:
            self._stop.wait(_SIGNAL_SECONDS)
            return "failed", f"{error} Finished tiles are kept: resume it.", None
        except (Failure, InputError) as error:
            return "failed", str(error), None
        return "done", summary, regimes
