"""Several processes on one machine."""

import os
import signal
import sys
import threading
import time

import numpy as np
import psutil
import pytest
import xarray as xr
from processes import finish, started, wait_until

import sweep
from sweep._backend import cache
from sweep._schedule import processes, tiles

AXES = {"k": np.linspace(0, 12, 40), "A0": np.linspace(0.2, 0.99, 30)}


@pytest.fixture
def helped(monkeypatch):
    """The tiles sent to other processes. This one waits for them, or it would do all by itself."""
    sent, send, work = [], processes.WorkerProcess.__call__, tiles.TileWork.__call__
    monkeypatch.setattr(processes.WorkerProcess, "__call__", lambda *a: sent.append(a) or send(*a))
    monkeypatch.setattr(tiles.TileWork, "__call__", lambda *a: wait_until(lambda: sent) or work(*a))
    return sent


@pytest.mark.slow
@pytest.mark.parametrize("stored", [False, True])
def test_eight_workers_in_several_processes_give_the_cube_of_one(stored, request, tmp_path):
    food = sweep.load_model("additional_food")
    model = sweep.model(states=food.states, params=food.params)(lambda t, u, p: food(t, u, p))
    alone = sweep.run(model, AXES, workers=1)
    sent, store = request.getfixturevalue("helped"), tmp_path / "out.zarr" if stored else None
    xr.testing.assert_equal(sweep.run(model, AXES, workers=8, tile_size=40, store=store), alone)
    assert len(sent) >= 4
    assert not any(worker._process.pid in psutil.pids() for worker, _ in sent)


def test_the_death_of_a_worker_process_is_a_clear_error(helped, monkeypatch):
    send = processes.WorkerProcess.__call__
    fatal = lambda worker, tile: worker._process.kill() or send(worker, tile)  # noqa: E731
    monkeypatch.setattr(processes.WorkerProcess, "__call__", fatal)
    with pytest.raises(OSError, match="died with exit code -9"):
        sweep.run("additional_food", AXES, workers=8, tile_size=40)


def test_a_model_that_cannot_be_sent_runs_in_threads():
    lock = threading.Lock()
    model = sweep.model(states={"x": 0.5}, params={"K": 1})(lambda t, u, p: lock and p.K - u.x)
    cube = sweep.run(model, {"K": np.arange(1.0, 17)}, workers=8, tile_size=1)
    np.testing.assert_allclose(cube.state_mean[:, 0], cube.K)


def test_only_one_at_a_time_compiles_a_kernel():
    order = []

    def second():
        with cache.building("ab12"):
            order.append("second")

    with cache.building("ab12"):
        (thread := threading.Thread(target=second)).start()
        time.sleep(0.05)
        order.append("first")
    thread.join()
    assert order == ["first", "second"]


@pytest.mark.slow
def test_an_unguarded_script_runs_once_and_does_not_wait_for_the_compiler(tmp_path):
    (tmp_path / "script.py").write_text(
        """
import pathlib, threading, numpy as np, sweep
from sweep._backend import kernel
print("the script ran")
compiled = kernel.compiled
def endless(task, *rest):
    if task.name.startswith("follow"):
        pathlib.Path("compiling").touch()
        threading.Event().wait()
    return compiled(task, *rest)
kernel.compiled = endless
try:
    sweep.run("fear_refuge", {"k": np.linspace(0, 1, 50)}, workers=8)
except KeyboardInterrupt:
    raise SystemExit(130)
"""
    )
    with started(sys.executable, "script.py", cwd=tmp_path) as run:
        wait_until((tmp_path / "compiling").exists, run)
        (child,) = psutil.Process(run.pid).children()
        os.kill(run.pid, signal.SIGINT)
        assert finish(run, 130).count("the script ran") == 1
    assert not child.is_running()
