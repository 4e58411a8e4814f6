"""Cubes over HTTP, from a loopback server that plays a static host, a service or a bad proxy."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
import xarray as xr
from helpers import FIXTURES

import sweep

STATIC, SERVICE = "/out.zarr", "/prefix/api/jobs/1/cube"
PROXY_404 = b"<html>404 Not Found</html>"
RELEASED_404 = json.dumps({"detail": "The cube has no such file."}).encode()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        key = self.path.removeprefix(STATIC).removeprefix(SERVICE).lstrip("/")
        content = self.server.answer(key)
        self.send_response(404 if content is None else 200)
        self.end_headers()
        self.wfile.write(self.server.absent if content is None else content)

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 64
    absent = PROXY_404


def files_of(name):
    root = FIXTURES / "v1" / name
    return {p.relative_to(root).as_posix(): p.read_bytes() for p in root.rglob("*") if p.is_file()}


@pytest.fixture
def site():
    with Server(("127.0.0.1", 0), Handler) as server:
        server.url, server.files = f"http://127.0.0.1:{server.server_port}", files_of("done.zarr")
        server.answer = lambda key: server.files.get(key)
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


HOSTS = pytest.mark.parametrize(("path", "absent"), [(STATIC, PROXY_404), (SERVICE, RELEASED_404)])


@HOSTS
def test_a_half_done_cube_reads_as_it_does_from_disk(site, path, absent):
    site.files, site.absent = files_of("half.zarr"), absent
    cube = sweep.open(site.url + path).compute()
    xr.testing.assert_identical(cube, sweep.open(FIXTURES / "v1" / "half.zarr").compute())
    assert (cube.regime == -1).any()


@HOSTS
@pytest.mark.parametrize("key", ["regime/c/1", "state_min/c/1/0", "K/c/0", "period/zarr.json"])
def test_a_file_that_should_be_there_is_missed(site, path, absent, key):
    site.absent = absent
    del site.files[key]
    with pytest.raises((OSError, sweep.InputError), match=f"{key} is missing.*--verify"):
        sweep.open(site.url + path).compute(scheduler="sync")


@pytest.mark.parametrize(("path", "cause"), [(STATIC, "no longer"), (SERVICE, "service's own")])
def test_a_proxy_that_loses_its_server_is_an_error(site, path, cause):
    cube = sweep.open(site.url + path)
    site.files = {}
    with pytest.raises((OSError, sweep.InputError), match=f"{cause}.*proxy"):
        cube.regime.compute()


def test_a_tile_that_is_finished_between_requests_is_read(site):
    cube, late = sweep.open(site.url + STATIC), [None]
    site.answer = lambda key: late.pop() if key == "regime/c/1" and late else site.files.get(key)
    assert (cube.regime != -1).all()


def test_an_address_with_no_cube_says_so(site):
    site.files = {}
    with pytest.raises(sweep.InputError, match="no cube"):
        sweep.open(site.url + STATIC)
