"""Finished work is never lost, and never wrong, whatever happens to the run."""

import errno
import json
import os
import random
import shutil
import signal
import time
from contextlib import ExitStack

import numpy as np
import pytest
import xarray as xr
from helpers import SMALL, names
from processes import (
    JOB,
    SWEEP,
    TILES,
    assert_undisturbed,
    finish,
    records,
    started,
    undisturbed,
    wait_until,
)

import sweep
from sweep._cube import places


@pytest.mark.slow
def test_a_run_killed_ten_times_equals_an_undisturbed_one(cli, tmp_path):
    store, chance, seen = tmp_path / "out.zarr", random.Random(0), {}
    expected = undisturbed()
    for kill in range(10):
        target = len(seen) + chance.randint(1, 4)
        with started(*SWEEP, "run", *JOB, "-o", store, cwd=tmp_path) as run:
            if kill == 0:  # while the cube is being made
                wait_until(lambda: any(tmp_path.iterdir()), run)
                continue
            wait_until(lambda target=target: len(records(store)) >= target, run)
            time.sleep(chance.uniform(0, 0.03))
        assert seen.items() <= records(store).items()
        seen = records(store)
    assert 9 <= len(seen) < TILES

    half = sweep.open(store).compute()
    done = ~half.sweep.mask("pending")
    assert 0 < done.mean() < 1
    xr.testing.assert_equal(half.where(done), expected.where(done))
    assert f"{len(seen)} of {TILES} tiles" in cli("status", store).stdout

    cli("run", *JOB, "-o", store)
    assert seen.items() <= records(store).items()
    assert_undisturbed(store)
    assert "Every chunk matches" in cli("status", store, "--verify").stdout


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_run_with_code_130(tmp_path, stop):
    with started(*SWEEP, "run", *JOB, "-o", "out.zarr", cwd=tmp_path) as run:
        wait_until(lambda: records(tmp_path / "out.zarr"), run)
        run.send_signal(stop)
        assert "run the same command" in finish(run, 130)
    assert len(records(tmp_path / "out.zarr")) < TILES


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags", [[["--part", f"{i}/4"] for i in range(4)], [[], []]], ids=["parts", "twice"]
)
def test_runs_started_at_once_share_one_cube(tmp_path, flags):
    undisturbed()
    with ExitStack() as stack:
        command = (*SWEEP, "run", *JOB, "-o", "out.zarr")
        runs = [stack.enter_context(started(*command, *each, cwd=tmp_path)) for each in flags]
        outputs = [finish(run) for run in runs]
    assert_undisturbed(tmp_path / "out.zarr")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.png", "out.zarr"]
    if flags[0]:
        assert all("This run added 5,625" in output for output in outputs)


@pytest.mark.slow
def test_damage_is_found_and_mended(cli, tmp_path):
    store = tmp_path / "out.zarr"
    cli("run", *JOB, "-o", store)
    content = bytearray((store / "period/c/5/5").read_bytes())
    content[len(content) // 2] ^= 1
    (store / "period/c/5/5").write_bytes(content)
    os.truncate(store / "state_min/c/1/2/0", 50)
    (store / "regime/c/9/0").unlink()
    (store / "k/c/0").unlink()
    with pytest.raises(RuntimeError):
        sweep.open(store).period.compute()

    report = cli("status", store, "--verify", code=1).stdout
    found = {line.split()[-1] for line in report.splitlines() if line.startswith("Damaged")}
    assert found == {"period/c/5/5", "state_min/c/1/2/0", "regime/c/9/0", "k/c/0"}
    sound = records(store)
    assert "This run added 675" in cli("run", *JOB, "-o", store).stdout
    assert sound.items() <= records(store).items()
    assert_undisturbed(store)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"params": {"delta": 0.3}}, "params.delta is 0.35 there and 0.3 here"),
        ({"initial": {"x": 2}}, "initial.x is 1.0 there"),
        ({"solver": {"rtol": 1e-7}}, "solver.rtol"),
        ({"axes": SMALL | {"k": [1]}}, "axes.k is 12 values from 0.0 to 12.0 there"),
        ({"axes": dict(reversed(SMALL.items()))}, "axes are in the order k, A0"),
        ({"model": "refuge_fear", "axes": {}}, "its model is additional_food"),
    ],
)
def test_another_job_is_refused_by_name(tmp_path, change, message):
    job = {"model": "additional_food", "axes": SMALL, "store": tmp_path / "out.zarr"}
    sweep.run(**job)
    before = records(job["store"])
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(**job | change)
    assert records(job["store"]) == before


def test_a_changed_model_or_format_is_refused(tmp_path):
    source = (
        "import os, sweep\n"
        "m = sweep.model(states={'x': 1})(lambda t, u, p: float(os.environ['LEVEL']) - u.x)"
    )
    (path := tmp_path / "mine.py").write_text(source)
    store = tmp_path / "out.zarr"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LEVEL", "1")
        sweep.run(path, store=store)
        patch.setenv("LEVEL", "2")
        with pytest.raises(sweep.InputError, match="gives other values"):
            sweep.run(path, store=store)
        path.write_text(source.replace("- u.x", "- 2 * u.x"))
        with pytest.raises(sweep.InputError, match="source has changed"):
            sweep.run(path, store=store)
        root = json.loads((store / "zarr.json").read_text())
        root["attributes"]["format_version"] = 99
        (store / "zarr.json").write_text(json.dumps(root))
        with pytest.raises(sweep.InputError, match="format version is 99"):
            sweep.run(path, store=store)
    with pytest.raises(sweep.InputError, match=r"format version 99.*Upgrade"):
        sweep.open(store)


def test_retry_spends_steps_on_undecided_points_alone(cli, tmp_path):
    job = {
        "model": "additional_food",
        "axes": SMALL,
        "store": tmp_path / "out.zarr",
        "tile_size": 35,
    }
    first = sweep.run(**job, solver={"max_steps": 100}).compute()
    undecided = first.sweep.mask("undecided")
    assert 0 < undecided.mean() < 1
    assert f"{int(undecided.sum())} step_budget" in cli("status", job["store"]).stdout

    second = sweep.run(**job, solver={"max_steps": 100}, retry=10**6).compute()
    xr.testing.assert_equal(second.where(~undecided), first.where(~undecided))
    assert (names(second.regime) == names(sweep.run("additional_food", SMALL).regime)).all()
    assert "step_budget" not in cli("status", job["store"], "--verify").stdout


@pytest.mark.quick
def test_a_full_disk_is_a_clear_error_and_resumable(tmp_path, monkeypatch):
    job = {
        "model": "additional_food",
        "axes": SMALL,
        "store": tmp_path / "out.zarr",
        "tile_size": 35,
    }
    write = places._write_whole

    def fill_up(path, content):
        if len(records(job["store"])) >= 2 and "state_min" in path:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(places, "_write_whole", fill_up)
        with pytest.raises(OSError, match=r"is full\. Finished tiles are safe"):
            sweep.run(**job, workers=1)
    xr.testing.assert_equal(sweep.run(**job), sweep.run("additional_food", SMALL))


def test_too_little_disk_is_refused_at_once(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    axes = {name: np.linspace(0.1, 0.9, 1000) for name in ("k", "A0", "delta")}
    with pytest.raises(sweep.InputError, match=r"needs about 8.,... MB more.* 1,000 MB free"):
        sweep.run("additional_food", axes, store=tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())
