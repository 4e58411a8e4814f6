"""What a server refuses, and where a client's token goes."""

import json
import shutil
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
from helpers import FIXTURES
from processes import finish
from service import TOKEN, job, serving

import sweep
from sweep._cli.service import serve

JSON = {"Content-Type": "application/json"}
V1 = FIXTURES / "v1" / "service"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    """It starts with one job that is done."""
    data = shutil.copytree(V1, tmp_path_factory.mktemp("safety") / "data")
    limits = ("--max-points", 4_000_000, "--max-seconds", 3, "--max-queue", 2)
    with serving(data, *limits, token=TOKEN) as server:
        server.folder, server.done = data.parent, server.get("/api/jobs").json()[0]["id"]
        yield server
        # A fault inside a worker reaches the client as a 4xx, so only the log gives it away.
        server.process.terminate()
        finish(server.process, 130)


def assert_refused(response, status, words):
    assert response.status_code == status, response.text
    assert words in response.json()["detail"]


def test_any_other_host_needs_a_token(monkeypatch, tmp_path):
    # In this process and with no way to listen, so that a fault here opens no port.
    monkeypatch.delattr("socket.create_server")
    with pytest.raises(sweep.InputError, match="needs a token"):
        serve(host="0.0.0.0", data=tmp_path / "data")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("given", ["", "Bearer wrong", f"Basic {TOKEN}", f"Bearer {TOKEN}x"])
def test_the_token_guards_every_route(server, given):
    paths = server.get("/openapi.json").json()["paths"]
    assert len(paths) > 8
    for path, methods in paths.items():
        for method in methods:
            url = path.format(id=server.done, key="zarr.json", format="toml")
            response = server.request(method, url, headers={"Authorization": given})
            assert_refused(response, 401, "token")


@pytest.mark.parametrize(
    ("headers", "words"),
    [
        ({"Host": "other.example"}, "Host"),
        ({"Host": "127.0.0.1.other.example"}, "Host"),
        ({"Origin": "http://other.example"}, "Origin"),
        ({"Origin": "http://127.0.0.1:1"}, "Origin"),
        ({"Origin": "null"}, "Origin"),
        ({"Sec-Fetch-Site": "cross-site"}, "Origin"),
    ],
)
def test_other_sites_cannot_drive_it(server, headers, words):
    assert_refused(server.post("/api/jobs", json=job(2), headers=headers), 403, words)
    assert_refused(server.get(server.cube(server.done), headers=headers), 403, words)
    assert server.get("/api/jobs", headers={"Origin": server.url}).is_success


def test_no_file_is_read_and_no_code_is_run(server):
    ran = server.folder / "ran"
    code = f"open({str(ran)!r}, 'w')"
    (server.folder / "mine.py").write_text(code)
    (server.folder / "mine.ode").write_text("x'=-x\ndone\n")
    (server.folder / "points.csv").write_text("k\n1\n")
    for body in (
        {"model": "mine.py"},
        {" Model": f" {server.folder}/mine.py:f "},
        {"model": "mine.ode"},
        {"model": "additional_food", "points": "points.csv"},
        {"model": "additional_food", "Points": str(server.folder / "points.csv")},
    ):
        assert_refused(server.post("/api/jobs", json=body), 422, "reads no files")
    body = {"model": {"equations": {"x": code}}, "initial": {"x": 1}}
    assert_refused(server.post("/api/jobs", json=body), 422, "equation for x")
    assert_refused(server.post("/api/jobs", json=job(2) | {"store": "out"}), 422, "store")
    assert not ran.exists()
    for key in ("..%2F..%2Fjobs.sqlite", f"{server.folder}/mine.py", "a%00", "a" * 300):
        assert_refused(server.get(f"{server.cube(server.done)}/{key}"), 404, "no such file")


def test_bodies_are_limited_and_must_be_json(server):
    def post(content, headers=JSON):
        return server.post("/api/jobs", content=content, headers=headers)

    assert_refused(post(b" " * 5 * 2**20), 413, "4 MB")
    assert_refused(post(b" " * 2**20 for _ in range(5)), 413, "4 MB")
    assert_refused(post(json.dumps(job(2)), {"Content-Type": "text/plain"}), 415, "json")
    for text in ("{", "[" * 10**5, "[" * 50 + "]" * 50, '{"a": NaN}', r'"\ud800"', '{"a":1,"a":2}'):
        assert_refused(post(text), 422, "JSON")


@pytest.mark.parametrize(
    "body",
    [
        job(2001),
        job(10**30),
        job(1000) | {"starts": 4},
        {"model": "additional_food", "points": {"sample": "sobol", "num": 10**7, "ranges": {}}},
        {"model": "additional_food", "points": {"columns": {"k": [1] * 999}}, "starts": 9999},
    ],
)
def test_points_are_limited(server, body):
    assert_refused(server.post("/api/jobs", json=body), 422, "at most 4,000,000")


@pytest.mark.slow
def test_time_and_queue_are_limited(server):
    first, second = server.submit(job(2000)), server.submit(job(2000))
    assert_refused(server.post("/api/jobs", json=job(2)), 429, "queue is full")
    server.delete(f"/api/jobs/{second}")
    failed = server.wait(first)
    assert failed["state"] == "failed"
    assert "limit of 3 s" in failed["message"]


def test_the_token_follows_no_redirect_and_goes_to_no_plain_site(monkeypatch):
    seen = []

    class Redirect(BaseHTTPRequestHandler):
        def do_GET(self):
            seen.append((self.path, self.headers["Authorization"]))
            self.send_response(307)
            self.send_header("Location", "/elsewhere")
            self.end_headers()

    monkeypatch.setenv("SWEEP_TOKEN", TOKEN)
    with HTTPServer(("127.0.0.1", 0), Redirect) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        for path, sent in (("/api/jobs/1/cube", f"Bearer {TOKEN}"), ("/public.zarr", None)):
            seen.clear()
            with pytest.raises(sweep.InputError, match="redirects"):
                sweep.open(f"http://127.0.0.1:{site.server_port}{path}")
            assert {(url.startswith(path), token) for url, token in seen} == {(True, sent)}
        site.shutdown()


@pytest.mark.slow
def test_schemathesis_finds_no_server_error(server, tmp_path):
    # Random ids would only ever meet a 404, so most requests that read are for the real job.
    (tmp_path / "schemathesis.toml").write_text(
        f'[dictionaries.jobs]\nvalues = ["{server.done}"]\n'
        '[[operations]]\ninclude-method = "GET"\n'
        'parameters = { "path.id" = { dictionary = "jobs", probability = 0.8 } }\n'
    )
    program = Path(sys.executable).with_name("schemathesis")
    flags = "--checks not_a_server_error --max-examples 10 --seed 1 --phases coverage,fuzzing"
    command = [program, "run", f"{server.url}/openapi.json", *flags.split()]
    command += ["--header", f"Authorization: Bearer {TOKEN}", "--request-timeout", "200"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    print(done.stdout)
    assert done.returncode == 0, done.stderr
    assert " passed" in done.stdout
