"""Both back ends give the same labels, on other processors too, and compile only when they must."""

import os
import struct
import sys

import jax
import jax.numpy as jnp
import numpy as np
import oracle
import pandas as pd
import pytest
from helpers import DATA, SMALL, load, names
from numpy.testing import assert_allclose, assert_array_equal
from zoo import CASES

import sweep
from sweep._backend import kernel, xla
from sweep._backend.simd import machine
from sweep._backend.task import Task, numerics

MAPS = {name: spec for name, spec in load("maps.json").items() if not name.startswith("edge_")}


def assert_reference_labels(name):
    spec, rows = MAPS[name], pd.read_csv(DATA / f"{name}.csv")
    axes = {axis: np.linspace(*span) for axis, span in spec["axes"].items()}
    cube = sweep.run(
        spec["model"], axes, preset=spec["preset"], params=spec.get("set"), initial=spec["initial"]
    )
    sure = (rows.regime != "unsure").values
    assert_array_equal(names(cube.regime).ravel()[sure], rows.regime[sure])


@pytest.mark.parametrize("name", MAPS)
def test_a_processor_without_avx512_gives_the_reference_labels(name, monkeypatch):
    host = machine.host()
    if "+avx2" not in host.features:
        pytest.skip("needs an x86 processor with AVX2")
    monkeypatch.setattr(machine, "host", lambda: host._replace(name="haswell", features=""))
    assert_reference_labels(name)


@pytest.fixture(scope="module")
def every_kernel():
    """Between them, these models need every kind of kernel."""
    found, compiled = {}, kernel.compiled

    def record(task, shared, points, *device):
        found.setdefault((task.name, str(points.tree)), (task, shared, points))
        return compiled(task, shared, points, *device)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernel, "compiled", record)
        for name in ("oregonator", "rossler_chaos", "duffing_chaos", "binding_equilibrium"):
            sweep.run(CASES[name].table())
        switched = {"x": "(t > 3) + (mod(t, 2) < 1) - x - (x > 1.2)"}
        sweep.run({"equations": switched, "initial": {"x": 0}})
    kinds = {name.split()[0] for name, _ in found}
    assert kinds == {"probe", "totals", "survey", "follow", "settle", "shoot"}
    assert sum("implicit" in name for name, _ in found) >= 2
    return found.values()


@pytest.mark.slow
def test_every_kernel_builds_for_arm_and_lowers_for_cuda(every_kernel):
    arm = machine.Processor("aarch64-unknown-linux-gnu", "neoverse-n1", "")
    for task, shared, points in every_kernel:
        with numerics():
            code = machine.build(task, shared, points, arm).code
            pool = xla.Pool.filled_by(points, 50_000)
            program = xla.traced(task, shared, points, pool, jax.devices("cpu"))[0]
            lowered = program.lower(lowering_platforms=("cuda",))
        assert code[:4] == b"\x7fELF" and struct.unpack_from("<H", code, 18) == (183,)
        assert pool.lanes == 32768 and "custom_call" not in lowered.as_text()


@pytest.mark.slow
def test_a_build_leaves_the_garbage_collector_no_module_to_free(every_kernel, monkeypatch):
    # A traceback can keep the frame alive. Freeing its context before its module then crashes.
    frames = []
    monkeypatch.setattr(machine, "_remove_dead_code", lambda *_: frames.append(sys._getframe(1)))
    with numerics():
        machine.build(*next(iter(every_kernel)), machine.host())
    assert frames[0].f_locals["module"].closed and frames[0].f_locals["context"].closed


def test_a_missing_gpu_is_a_clear_error():
    if any(device.platform == "gpu" for device in jax.devices()):
        pytest.skip("this machine has a GPU")
    with pytest.raises(sweep.InputError, match=r"no GPU.*cuda extra"):
        sweep.run("refuge_fear", device="gpu")


def halve(_, state):
    x, rounds = state
    return (x / 2, rounds + 1), rounds, x < 1


@pytest.mark.parametrize("on_xla", [False, True])
@pytest.mark.parametrize("patience", [0, 3])
def test_a_pool_gives_each_point_its_own_result(on_xla, patience):
    task = Task("test halving", lambda unit, x: (x * unit, 0), halve, patience=patience)
    x = 2 ** np.random.default_rng(0).uniform(0, 60, 3001)
    rounds = kernel.run(task, np.float64(2), x, jax.devices("cpu")[0] if on_xla else None)
    assert_array_equal(rounds, np.floor(np.log2(x)) + 2)


def test_endless_work_can_be_stopped():
    checks = iter(range(3))
    with pytest.raises(StopIteration):
        task = Task("test halving", lambda unit, x: (x * unit, 0), halve)
        kernel.run(task, np.float64(2), np.array([np.inf]), check=lambda: next(checks))


def usual(xp, x, y):
    pair = xp.concatenate([xp.stack([x, y]), xp.ones(1)]).reshape(3, 1)[:2, 0]
    smooth = xp.exp(-x) + xp.expm1(-y) + xp.log(1 + x) + xp.log1p(y) + xp.sqrt(1 + x**2)
    smooth += xp.sin(x) * xp.cos(y) + xp.tanh(x) + (1 + y) ** 0.3 + xp.arctan(y)
    bent = xp.abs(-1 - x) * xp.sign(1 + y) + xp.maximum(x, -1) - xp.minimum(y, 100)
    return xp.where(x < -1, 0.0, smooth + bent) + pair @ xp.eye(2) @ pair / 9 + xp.sum(pair)


def rare(xp, x, y):
    return xp.sort(xp.stack([x + 100, y]))[0]


def field(xp, effect, x, y, capacity):
    eaten = x * y / (1 + x) * (1 + 0.01 * effect(xp, x, y))
    return x * (1 - x / capacity) - eaten, eaten - 0.5 * y


@pytest.mark.slow
@pytest.mark.parametrize("effect", [pytest.param(usual, marks=pytest.mark.quick), rare])
def test_a_rare_primitive_falls_back_to_xla_and_says_so(effect, capsys):
    @sweep.model(states={"x": 1.0, "y": 0.5}, params={"K": 2.0})
    def model(t, u, p):
        return field(jnp, effect, *u, p.K)

    cube = sweep.run(model, {"K": [1.5, 4.0]}, device="cpu")
    assert ("use of sort needs the XLA compiler" in capsys.readouterr().out) == (effect is rare)
    assert list(names(cube.regime)) == ["sink", "limit_cycle"]
    for capacity in cube.K.values:
        tail = oracle.tail(lambda t, u, K=capacity: field(np, effect, *u, K), [1, 0.5], 500, 40)
        point = cube.sel(K=capacity)
        assert_allclose(point.state_min, tail.low, rtol=1e-3)
        assert_allclose(point.state_max, tail.high, rtol=1e-3)
        assert_allclose(point.period.fillna(0), tail.period, rtol=1e-4)


def test_new_values_and_ranges_compile_nothing(monkeypatch):
    sweep.run("additional_food", SMALL)
    monkeypatch.setattr(machine, "build", lambda *_: pytest.fail("compiled"))
    axes = {"k": np.linspace(1, 5, 77), "A0": [0.1, 0.5, 0.6]}
    cube = sweep.run("additional_food", axes, params={"delta": 0.36}, solver={"rtol": 1e-7})
    assert cube.sweep.mask("sink", "limit_cycle").all()


@pytest.mark.slow
def test_a_second_process_loads_kernels_and_mends_damaged_ones(cli, tmp_path):
    (tmp_path / "job.toml").write_text('initial.x = 1\nmodel.equations.x = "2 - x"')
    folder = tmp_path / "cache" / "kernels"

    def files_after_a_run():
        done = cli("run", "job.toml", "--overwrite", env={"SWEEP_CACHE_DIR": str(folder.parent)})
        assert "sink" in done.stdout
        return {path: path.stat().st_ino for path in folder.iterdir()}

    first = files_after_a_run()
    assert files_after_a_run() == first != {}
    for path in first:
        os.truncate(path, 100)
    assert all(path.stat().st_size > 100 for path in files_after_a_run())


def test_an_edit_to_a_derivative_rule_is_not_served_from_a_cache():
    def with_slope(slope):
        decay = jax.custom_jvp(lambda x: 1 - x)
        decay.defjvp(lambda x, dx: (decay(*x), slope * dx[0]))
        return sweep.model(states={"x": 1.0})(lambda t, u, p: decay(u.x))

    for slope in (-1.0, -1.25):
        assert_allclose(sweep.run(with_slope(slope)).exponent, slope)
