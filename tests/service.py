"""A real server process on loopback."""

import re
import time
from contextlib import contextmanager

import httpx
from processes import SWEEP, started, wait_until

TOKEN = "a-long-word"


def job(num, rows=None):
    axes = {
        "k": {"start": 0, "stop": 12, "num": num},
        "A0": {"start": 0.2, "stop": 0.99, "num": rows or num},
    }
    return {"model": "additional_food", "preset": "default", "axes": axes}


class Server(httpx.Client):
    def submit(self, job):
        response = self.post("/api/jobs", json=job)
        assert response.status_code == 201, response.text
        return response.json()["id"]

    def status(self, id):
        return self.get(f"/api/jobs/{id}").raise_for_status().json()

    def wait(self, id, condition=lambda job: job["state"] not in ("queued", "running")):
        def reached():
            time.sleep(0.05)
            return condition(self.status(id))

        wait_until(reached, self.process)
        return self.status(id)

    def cube(self, id):
        return f"{self.url}/api/jobs/{id}/cube"


@contextmanager
def running(*command, cwd, token=None):
    with started(*SWEEP, *command, cwd=cwd, env={"SWEEP_TOKEN": token or ""}) as process:
        line = process.stdout.readline()
        found = re.match(r"Serving at ((http://127.0.0.1:\d+)\S*)", line)
        assert found, line
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        with Server(base_url=found[2], headers=headers, timeout=200, trust_env=False) as server:
            server.process, server.page, server.url = process, found[1], found[2]
            yield server


def serving(data, *flags, token=None):
    return running("serve", "--port", 0, "--data", data, *flags, cwd=data.parent, token=token)
