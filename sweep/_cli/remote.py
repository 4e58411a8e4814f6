"""`sweep run --server`: submit a job, follow it, and fetch its cube."""

import hashlib
import json
import shutil
import sys
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any
from urllib.parse import quote, urlsplit

from sweep._cli import options
from sweep._cube import claiming, metadata, status, web
from sweep._cube.output import explained
from sweep._cube.places import ROOT_FILE, Folder, Place, place_at
from sweep._cube.schema import TILES, job_of
from sweep._cube.store import Cube
from sweep._errors import InputError
from sweep._schedule.progress import progress_bar
from sweep._spec.plan import Plan

_POLL_SECONDS = 0.5
_PATIENCE_SECONDS = 120
"""How long a server may be away, as for a restart, before the command gives up."""
_READERS = 8


def run_on_server(url: str, token: str | None, plan: Plan, store: str, overwrite: bool) -> str:
    """The summary, once the cube is at `store`."""
    jobs = f"{_address(url)}/api/jobs"
    if (job := plan.as_request())["model"] is None:
        raise InputError(
            "A server runs no Python code. Write the model as equations in the job file, "
            "or run it without --server."
        )
    place = place_at(store)
    if not overwrite and (tally := _finished(place, plan)):
        return "\n".join([f"All {tally.points:,} points were done already.", *tally.lines()])
    _require_free(place, overwrite)
    # The ticket lets the same command, run again, join its job and not queue a second one.
    digest = hashlib.sha256(json.dumps([jobs, job]).encode()).hexdigest()[:16]
    beside = options.beside(store, "")
    ticket = beside.with_name(f".{beside.name}.{digest}.ticket")
    folder = Folder(ticket.parent)
    known = folder.get(ticket.name)
    with explained(store):  # a path that cannot be written fails before the work
        folder.put({ticket.name: known or b""})
    try:
        id = _rejoin(jobs, token, known) or _call(jobs, token, "POST", job)["id"]
    except (InputError, OSError):
        if not known:
            ticket.unlink()
        raise
    folder.put({ticket.name: id.encode()})
    print(f"Job:     {_address(url)}/#{id}", file=sys.stderr, flush=True)
    summary = _follow(f"{jobs}/{quote(id)}", token, plan.size)
    draft = Folder(ticket.with_name(f".sweep-{uuid.uuid4().hex}"))
    try:
        keys = _fetch(f"{jobs}/{quote(id)}/cube", token, draft)
        _require_free(place, overwrite)  # again, since hours may have passed
        _install(draft, keys, place)
    finally:
        shutil.rmtree(draft.path, ignore_errors=True)
    ticket.unlink(missing_ok=True)
    return "\n".join([summary, *(note for note in plan.notes if note not in summary)])


def _address(url: str) -> str:
    with suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0:
            return f"{parts.scheme}://{parts.netloc}{parts.path.rstrip('/')}"
    raise InputError(f"Cannot read --server {url}. Write it like http://localhost:8765.")


def _call(url: str, token: str | None, method: str = "GET", body: Any = None) -> Any:
    try:
        return json.loads(web.request(url, token, method, body))
    except json.JSONDecodeError:
        raise InputError(f"{url} does not answer as a sweep service. Check the address.") from None


def _finished(place: Place, plan: Plan) -> status.Tally | None:
    """The tally of the cube at `place`, if it is this job's and whole."""
    attrs = claiming.attrs_at(place)
    if attrs is None or json.dumps(job_of(attrs)) != json.dumps(plan.as_job()):
        return None
    tally = status.tally_at(place)
    return tally if tally and tally.done == tally.points else None


def _require_free(place: Place, overwrite: bool) -> None:
    if claiming.occupant(place) and not overwrite:
        raise InputError(
            f"{place} already holds results. Choose another path, or replace it with --overwrite."
        )


def _rejoin(jobs: str, token: str | None, ticket: bytes | None) -> str | None:
    id = (ticket or b"").decode(errors="replace")
    states = {job["id"]: job["state"] for job in _call(jobs, token)} if id else {}
    if states.get(id) in ("cancelled", "failed"):
        _call(f"{jobs}/{quote(id)}/resume", token, "POST")
    return id if id in states else None


def _follow(url: str, token: str | None, points: int) -> str:
    job, heard = _call(url, token), time.monotonic()
    with progress_bar(points, done := job["done"], job["state"] != "done") as advance:
        while job["state"] in ("queued", "running"):
            time.sleep(_POLL_SECONDS)
            try:
                job, heard = _call(url, token), time.monotonic()
            except OSError:
                if time.monotonic() - heard > _PATIENCE_SECONDS:
                    raise
            if job["done"] > done:
                advance(job["done"] - done)
                done = job["done"]
    if job["state"] == "cancelled":
        raise OSError("The job was cancelled on the server. Run the same command to resume it.")
    if job["state"] != "done":
        raise OSError(f"The job failed on the server. {job['message']}")
    return job["message"]


def _fetch(url: str, token: str | None, draft: Folder) -> list[str]:
    keys = _call(url, token)
    if not all(map(web.is_key, keys)):
        raise OSError(f"{url} lists files outside a cube, so nothing was fetched.")

    def copy(key: str) -> None:
        draft.put({key: web.request(f"{url}/{quote(key)}", token)})

    with ThreadPoolExecutor(_READERS) as pool:
        list(pool.map(copy, keys))
    if attrs := claiming.attrs_at(draft):
        cube = Cube(draft, metadata.tiling_of(attrs))
        damaged = metadata.unsound_files(draft, attrs) or status.verify(cube)
        if not damaged and len(status.records_of(cube)) == len(cube.tiling):
            return keys
    raise OSError(f"The cube at {url} arrived damaged. Run the same command to fetch it again.")


def _install(draft: Folder, keys: list[str], place: Place) -> None:
    if place.names(""):
        place.clear()
    if isinstance(place, Folder):
        with suppress(FileNotFoundError):
            place.path.rmdir()  # or the move would go into the empty folder
        shutil.move(draft.path, place.path)
        return
    place.create({ROOT_FILE: draft.get(ROOT_FILE) or b""})
    # Records go last, so that no tile counts as done without its chunks.
    for key in sorted(set(keys) - {ROOT_FILE}, key=lambda key: key.startswith(f"{TILES}/")):
        place.put({key: draft.get(key) or b""})
