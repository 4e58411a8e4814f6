"""SIGTERM to every process of a service, as systemd sends it."""

import socket
import sqlite3
import time
from contextlib import closing, suppress

import psutil
import pytest
from processes import finish, records, wait_until
from service import job, serving

from sweep._service.database import Database

pytestmark = pytest.mark.slow


def terminate_children(server):
    for process in psutil.Process(server.process.pid).children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            process.terminate()


def stored_state(data):
    with closing(sqlite3.connect(data / "jobs.sqlite")) as database:
        return database.execute("SELECT state FROM jobs").fetchone()[0]


def test_a_stopped_service_resumes_its_job_whoever_hears_first(tmp_path):
    with closing(Database(data := tmp_path / "data")) as database:
        id = database.add(job(1500), "additional_food", 1500**2)

    # The server first, held up by a request, while the job's process is still starting.
    with serving(data) as server:
        server.wait(id, lambda job: job["state"] == "running")
        with socket.create_connection(("127.0.0.1", server.base_url.port)) as slow:
            slow.sendall(b"GET / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1\r\n\r\n")
            server.status(id)
            server.process.terminate()
            terminate_children(server)
            time.sleep(0.5)
        finish(server.process, 130)
    assert stored_state(data) == "running"

    # The job's processes first, in the middle of their work.
    with serving(data) as server:
        wait_until(lambda: records(data / "cubes" / f"{id}.zarr"), server.process)
        terminate_children(server)
        time.sleep(1)
        server.process.terminate()
        finish(server.process, 130)
    assert stored_state(data) == "running"
