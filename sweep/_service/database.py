"""The queue, in SQLite. A job is on disk before its id is given out."""

import json
import secrets
import sqlite3
import threading
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, NamedTuple

from sweep._errors import InputError

SCHEMA_VERSION = 1
State = Literal["queued", "running", "done", "failed", "cancelled"]

_SCHEMA = f"""
BEGIN;
CREATE TABLE jobs (
    id TEXT PRIMARY KEY,
    state TEXT NOT NULL,
    model TEXT NOT NULL,
    points INTEGER NOT NULL,
    submitted TEXT NOT NULL,
    message TEXT NOT NULL DEFAULT '',
    regimes TEXT,           -- JSON counts, once the job is done
    turn INTEGER NOT NULL,  -- the lowest runs first
    job TEXT NOT NULL       -- JSON, in the shape of a job file
);
PRAGMA user_version = {SCHEMA_VERSION};
COMMIT;
"""
_LAST_TURN = "(SELECT coalesce(max(turn), 0) + 1 FROM jobs)"


class Row(NamedTuple):
    id: str
    state: State
    model: str
    points: int
    submitted: str
    message: str
    regimes: str | None


class Database:
    def __init__(self, folder: Path) -> None:
        path, self._lock = folder / "jobs.sqlite", threading.Lock()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._connection = sqlite3.connect(
                path, timeout=1, isolation_level=None, check_same_thread=False
            )
            # Held until the process ends, so that two servers never run one queue.
            self._connection.executescript("PRAGMA locking_mode=EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")
            [(version,)] = self._run("PRAGMA user_version")
            if version == 0 and not self._run("SELECT 1 FROM sqlite_master"):
                self._connection.executescript(_SCHEMA)
            elif version > SCHEMA_VERSION:
                raise InputError(
                    f"{path} has schema version {version}, and this release reads up to "
                    f"{SCHEMA_VERSION}. Upgrade odesweep, or give another --data."
                )
            self._run("UPDATE jobs SET state = 'queued' WHERE state = 'running'")
        except (OSError, sqlite3.Error) as error:
            busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
            cause = "another server is using it" if busy else error
            raise InputError(f"Cannot use {path}: {cause}. Give another --data.") from None

    def close(self) -> None:
        self._connection.close()

    def add(self, job: Mapping[str, Any], model: str, points: int) -> str:
        id, now = secrets.token_hex(8), datetime.now(UTC).isoformat(timespec="seconds")
        self._run(
            "INSERT INTO jobs (id, state, model, points, submitted, job, turn) "
            f"VALUES (?, 'queued', ?, ?, ?, ?, {_LAST_TURN})",
            *(id, model, points, now, json.dumps(job)),
        )
        return id

    def get(self, id: str) -> Row | None:
        return next(iter(self._rows("WHERE id = ?", id)), None)

    def newest_first(self) -> list[Row]:
        return self._rows("ORDER BY rowid DESC")

    def unfinished(self) -> list[Row]:
        return self._rows("WHERE state IN ('queued', 'running') ORDER BY turn")

    def job(self, id: str) -> dict[str, Any]:
        return json.loads(self._run("SELECT job FROM jobs WHERE id = ?", id)[0][0])

    def set(self, id: str, state: State, message: str = "", regimes: str | None = None) -> None:
        turn = _LAST_TURN if state == "queued" else "turn"
        self._run(
            f"UPDATE jobs SET state = ?, message = ?, regimes = ?, turn = {turn} WHERE id = ?",
            *(state, message, regimes, id),
        )

    def delete(self, id: str) -> None:
        self._run("DELETE FROM jobs WHERE id = ?", id)

    def _rows(self, clause: str, *values: Any) -> list[Row]:
        rows = self._run(f"SELECT {', '.join(Row._fields)} FROM jobs {clause}", *values)
        return [Row(*row) for row in rows]

    def _run(self, statement: str, *values: Any) -> list[Any]:
        with self._lock:
            return self._connection.execute(statement, values).fetchall()
