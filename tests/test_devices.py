"""What can be shown about GPUs without one, and that compiling happens only when it must."""

import os
import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from helpers import SMALL
from zoo import CASES

import sweep
from sweep._engine import compiling, kernels
from sweep._engine.kernels import Kernels


def test_a_missing_gpu_is_a_clear_error():
    if any(device.platform == "gpu" for device in jax.devices()):
        pytest.skip("this machine has a GPU")
    with pytest.raises(sweep.InputError, match=r"no GPU.*cuda extra"):
        sweep.run("refuge_fear", device="gpu")


def test_every_kernel_lowers_for_cuda_with_no_call_to_the_host(monkeypatch):
    """Single points show which kernels there are. Each is then asked for at a GPU's width."""
    calls, lowered = {}, {}

    def recording(method):
        def call(self, *args):
            modes = [mode._replace(straggling=False) for mode in args[:-1]]
            calls.setdefault((method, *modes), (self, args))
            return method(self, *args)

        return call

    def lower(name, function, args, *_):
        with compiling.numerics():
            traced = compiling.trace(function, args, "gpu")
            lowered[name] = traced.lower(lowering_platforms=("cuda",)).as_text()
        raise InterruptedError

    for name in ("survey", "settle", "follow", "shoot"):
        monkeypatch.setattr(Kernels, name, recording(getattr(Kernels, name)))
    for name in ("oregonator", "rossler_chaos", "duffing_chaos", "binding_equilibrium"):
        sweep.run(CASES[name].table())
    monkeypatch.setattr(compiling, "executable", lower)
    for (method, *_), (owner, args) in calls.items():
        with pytest.raises(InterruptedError):
            method(replace(owner, lone=False, device=SimpleNamespace(platform="gpu")), *args)

    kinds = {name.partition(" Shape")[0] for name in lowered}
    assert {kind.split()[0] for kind in kinds} == {"survey", "follow", "settle", "shoot"}
    assert {"follow implicit False", "shoot implicit False", "shoot explicit True"} <= kinds
    for name, text in lowered.items():
        assert "lanes=32768" in name or "lanes=8192" in name
        assert "custom_call" not in text and "optimization_barrier" not in text


def test_the_wide_pools_of_a_gpu_give_the_same_labels(monkeypatch):
    narrow = sweep.run("additional_food", SMALL)
    assert len(np.unique(narrow.regime)) == 3
    monkeypatch.setattr(kernels, "_CPU", kernels._GPU)
    monkeypatch.setattr(Kernels, "_welds", False)
    assert (sweep.run("additional_food", SMALL).regime == narrow.regime).all()


@pytest.mark.hasty
def test_tiles_spread_over_several_devices():
    script = """
import jax
jax.config.update("jax_num_cpu_devices", 3)
import numpy as np, sweep
from sweep._engine import compiling
used, executable = set(), compiling.executable
def record(name, function, args, *rest):
    def call(*values):
        result = executable(name, function, args, *rest)(*values)
        if name.startswith("follow"):
            used.update(d.id for d in jax.tree.leaves(result)[0].devices())
        return result
    return call
compiling.executable = record
model = {"equations": {"x": "x*(K - x)"}, "initial": {"x": 1}}
cube = sweep.run(model, {"K": np.linspace(2, 3, 600)}, tile_size=20, workers=3)
assert used == {0, 1, 2}, used
assert np.allclose(cube.state_mean[:, 0], cube.K)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_new_values_and_ranges_compile_nothing(monkeypatch):
    sweep.run("additional_food", SMALL)
    monkeypatch.setattr(compiling, "_build", lambda *_: pytest.fail("compiled"))
    axes = {"k": np.linspace(1, 5, 77), "A0": [0.1, 0.5, 0.6]}
    cube = sweep.run("additional_food", axes, params={"delta": 0.36}, solver={"rtol": 1e-7})
    assert cube.sweep.mask("sink", "limit_cycle").all()


def test_a_second_process_loads_kernels_and_mends_damaged_ones(cli, tmp_path):
    (tmp_path / "job.toml").write_text('initial.x = 1\nmodel.equations.x = "2 - x"')
    env = {"SWEEP_CACHE_DIR": str(tmp_path / "cache"), "JAX_LOG_COMPILES": "1"}
    command = ("run", "job.toml", "--overwrite")
    assert "Finished XLA compilation" in cli(*command, env=env).stderr
    assert "Finished XLA compilation" not in cli(*command, env=env).stderr
    for path in (tmp_path / "cache" / "kernels").iterdir():
        os.truncate(path, 100)
    assert "sink" in cli(*command, env=env).stdout
