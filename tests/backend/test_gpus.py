"""There is no GPU here, so XLA on a CPU device stands in for one, with narrow pools."""

import json
import subprocess
import sys
import threading

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from test_back_ends import MAPS, assert_reference_labels
from typer.testing import CliRunner
from zoo import CASES

import sweep
from sweep._backend import kernel, xla
from sweep._backend.task import numerics
from sweep._cli import app
from sweep._schedule import device_check, devices, gpu_worker

LOGISTIC = {"equations": {"x": "x*(K - x)"}, "params": {"K": 2}, "initial": {"x": 1}}
LINE = {"K": np.linspace(2, 3, 600)}


@pytest.fixture
def calls(monkeypatch):
    """The widths of the calls that the stand-in gets."""
    monkeypatch.setattr(devices, "choose", lambda kind: jax.devices("cpu")[: kind != "cpu"])
    monkeypatch.setattr(xla, "GPU_WIDTHS", (16,))
    widths, drain = [], xla.Executable.drain

    def counted(self, shared, points):
        widths.append(points.shape[-1])
        return drain(self, shared, points)

    monkeypatch.setattr(xla.Executable, "drain", counted)
    return widths


def with_options(monkeypatch, **options):
    run = sweep.run
    monkeypatch.setattr(sweep, "run", lambda *args, **given: run(*args, **given, **options))


@pytest.mark.slow
@pytest.mark.parametrize("name", MAPS)
def test_the_back_end_of_gpus_gives_the_reference_labels(name, calls, monkeypatch):
    """With one tile the device has all points, and with several the cores have some."""
    for tile_size in (10**4, 100):
        with monkeypatch.context() as patch:
            with_options(patch, device="gpu", tile_size=tile_size)
            assert_reference_labels(name)
        assert calls
        calls.clear()


def test_wide_calls_go_to_the_device_with_many_tiles_at_once(calls, capsys):
    cube = sweep.run(LOGISTIC, LINE, tile_size=10, workers=2, device="gpu")
    assert_allclose(cube.state_mean[:, 0], cube.K)
    assert max(calls) > 10 and min(calls) >= 16
    assert "The GPU (cpu) helped with" in capsys.readouterr().out


def test_a_short_job_never_waits_for_a_gpu(calls, capsys):
    sweep.run(LOGISTIC, LINE, tile_size=50)
    assert not calls and "GPU" not in capsys.readouterr().out


def test_a_device_that_fails_half_way_leaves_the_cube_whole(calls, monkeypatch, capsys):
    drain = xla.Executable.drain

    def failing(*args):
        if len(calls) > 3:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory\nand much more")
        return drain(*args)

    monkeypatch.setattr(xla.Executable, "drain", failing)
    cube = sweep.run(LOGISTIC, LINE, tile_size=10, device="gpu")
    assert_allclose(cube.state_mean[:, 0], cube.K)
    assert "was dropped, since it failed" in capsys.readouterr().out


@pytest.fixture
def racing(calls, monkeypatch):
    """The GPU joins at once, and the cores hold back until the event is set."""
    monkeypatch.setattr(gpu_worker, "WORTH_COMPILING", 0.0)
    go, take_first = threading.Event(), gpu_worker.Board.take_first
    monkeypatch.setattr(gpu_worker.Board, "take_first", lambda s: go.wait(300) and take_first(s))
    return go


def test_the_cores_finish_without_a_device_that_hangs(racing, monkeypatch, capsys):
    over = threading.Event()
    monkeypatch.setattr(xla.Executable, "build", lambda *_: racing.set() or over.wait())
    monkeypatch.setattr(xla, "GPU_WIDTHS", (17,))
    cube = sweep.run(LOGISTIC, LINE, tile_size=50)
    over.set()
    assert_allclose(cube.state_mean[:, 0], cube.K)
    assert "did not help, since the CPU was done first" in capsys.readouterr().out


def test_a_device_that_is_slower_than_a_core_is_dropped(racing, monkeypatch, capsys):
    drain, stop = xla.Executable.drain, gpu_worker.GpuWorker.stop
    monkeypatch.setattr(xla.Executable, "drain", lambda *args: racing.wait(0.5) or drain(*args))
    monkeypatch.setattr(gpu_worker.GpuWorker, "stop", lambda self: (stop(self), racing.set()))
    cube = sweep.run(LOGISTIC, LINE, tile_size=50)
    assert_allclose(cube.state_mean[:, 0], cube.K)
    assert "was dropped, since it was slower than one core" in capsys.readouterr().out


@pytest.mark.slow
def test_identical_devices_share_one_compiled_kernel():
    script = """
import jax
jax.config.update("jax_num_cpu_devices", 3)
import numpy as np, sweep
from sweep._backend import xla
from sweep._schedule import devices
devices.choose, xla.GPU_WIDTHS = lambda _: jax.devices("cpu"), (16,)
programs, used, init = [], set(), xla.Executable.__init__
def record(self, compiled, *rest):
    def call(*values):
        result = compiled(*values)
        used.update(np.flatnonzero(result[1]).tolist())
        return result
    programs.append(compiled)
    init(self, call, *rest)
xla.Executable.__init__ = record
model = {"equations": {"x": "x*(K - x)"}, "initial": {"x": 1}}
cube = sweep.run(model, {"K": np.linspace(2, 3, 600)}, tile_size=20, workers=3, device="gpu")
assert used == {0, 1, 2} and len(programs) == 1, (used, programs)
assert np.allclose(cube.state_mean[:, 0], cube.K)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


HARVEST = {"forcing_period": 1, "impulses": [{"at": 0, "set": {"x": "0.5*x"}}]}
KINDS = {
    "chaos": (CASES["rossler_chaos"].table(), {}, True),
    "seasons": (LOGISTIC | {"equations": {"x": "x*(K + sin(t) - x)"}}, {}, True),
    "impulses": (LOGISTIC | HARVEST, {}, True),
    "map": (LOGISTIC | {"equations": {"x": "x*exp(2.3 - x)"}, "discrete": True}, {}, True),
    "delays": (LOGISTIC | {"equations": {"x": "x*(1 - x(t - 2)/K)"}}, {}, False),
    "measures": (
        CASES["rossler_chaos"].table() | {"params": {"c": 2.5}},
        {"measure": ["peaks", "spectrum"]},
        True,
    ),
    "noise": (
        LOGISTIC | {"noise": {"x": "0.5*x"}},
        {"ensemble": {"paths": 64, "until": 5, "below": {"x": 0.7}}},
        True,
    ),
    "switches": (LOGISTIC | {"equations": {"x": "x*(K - x) - 3*(x > 1.5)"}}, {}, False),
    "resets": (LOGISTIC | {"impulses": [{"when": "x > 1.5", "set": {"x": "x/2"}}]}, {}, False),
    "pulses": (LOGISTIC | {"equations": {"x": "x*(K*(mod(t, 2) < 1) - x)"}}, {}, False),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_runs_on_the_device_or_stays_on_the_cpu(kind, calls, monkeypatch):
    model, options, suits = KINDS[kind]
    name, start = next(iter(model["initial"].items()))
    axes = {f"initial_{name}": start * np.linspace(1, 1.05, 48)}
    tasks, compiled = [], kernel.compiled
    monkeypatch.setattr(kernel, "compiled", lambda *args: tasks.append(args) or compiled(*args))
    ours, theirs = (
        sweep.run(model, axes, device=each, tile_size=12, workers=1, **options)
        for each in ("cpu", "gpu")
    )
    assert bool(calls) == suits
    assert_array_equal(ours.regime, theirs.regime)
    assert not ours.sweep.mask("undecided", "failed").any()
    for variable in {"period", "peaks", "spectrum", "risk", "final_mean"} & set(ours):
        assert_allclose(ours[variable], theirs[variable], rtol=1e-4, atol=1e-4)
    for task, shared, points, on, pool in {
        args[0].name: args for args in tasks if len(args) == 5
    }.values():
        with numerics():
            lowered = xla.traced(task, shared, points, pool, on)[0].lower(
                lowering_platforms=("cuda",)
            )
        assert "custom_call" not in lowered.as_text()


def test_the_command_lists_the_cpu(monkeypatch):
    monkeypatch.setattr(device_check, "SIZE", 12)
    done = CliRunner().invoke(app, ["devices"])
    assert done.exit_code == 0 and "points a second on one core" in done.stdout


@pytest.mark.slow
def test_the_command_compares_each_device_with_the_cpu(calls, monkeypatch):
    monkeypatch.setattr(device_check, "SIZE", 12)
    report = json.loads(CliRunner().invoke(app, ["devices", "--json"]).stdout)
    assert calls and [row["labels_differ"] for row in report["devices"]] == [0, 0]
    monkeypatch.setattr(xla.Executable, "drain", lambda *_: 1 / 0)
    done = CliRunner().invoke(app, ["devices"])
    assert done.exit_code == 1 and "Not usable, since it failed (ZeroDivisionError" in done.stdout
