"""A job of many small tiles, and real processes to run it in."""

import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from functools import cache

import numpy as np
import xarray as xr

import sweep

JOB = ("fear_food", "--axis", "k=0:12:150", "--axis", "A0=0.2:0.99:150", "--tile-size", "225")
TILES = 100
SWEEP = (sys.executable, "-P", "-m", "sweep")


@cache
def undisturbed():
    axes = {"k": np.linspace(0, 12, 150), "A0": np.linspace(0.2, 0.99, 150)}
    return sweep.run("fear_food", axes, progress=False)


def assert_undisturbed(store):
    xr.testing.assert_equal(sweep.open(store).compute(), undisturbed())


def records(store):
    """Each finished tile's record file, with its identity on disk."""
    return {
        path.name: (path.stat().st_ino, path.stat().st_mtime_ns)
        for path in store.glob("tiles/[0-9]*")
    }


@contextmanager
def started(*command, cwd, env=None):
    process = subprocess.Popen(
        list(map(str, command)),
        cwd=cwd,
        env=os.environ | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    try:
        yield process
    finally:
        process.kill()
        with process:
            pass


def finish(process, code=0):
    output = process.communicate(timeout=300)[0]
    assert process.returncode == code, output
    assert "Traceback" not in output
    return output


def wait_until(condition, *alive):
    deadline = time.monotonic() + 300
    while not condition():
        for process in alive:
            assert process.poll() is None or condition(), process.communicate()[0]
        assert time.monotonic() < deadline
        time.sleep(0.005)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]
