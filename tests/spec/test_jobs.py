"""Job files, axes, and what is refused before any work starts."""

import json
import tracemalloc

import numpy as np
import pytest
from helpers import names
from numpy.testing import assert_allclose

import sweep
from sweep._cli import options
from sweep._spec.job_file import plan_for
from sweep._spec.plan import Changes

ALLEE = """
[model]
equations = { x = "period*x*(x - a)*(K - x)" }
[params]
a = 0.3
K = 1
[initial]
x = 1
[axes]
K = { start = 1, stop = 100, num = 3, scale = "log" }
initial_x = [0.5, 0.1]
period = { start = 1, stop = 2, num = 2 }
"""


def test_axes_may_be_log_listed_or_starts_and_keep_their_order(tmp_path):
    (job := tmp_path / "allee.toml").write_text(ALLEE)
    cube = sweep.run(job)
    assert cube.regime.dims == ("K", "initial_x", "param_period")
    assert (names(cube.regime) == np.array([["sink"], ["extinction"]])).all()
    assert_allclose(cube.state_mean[:, 0, 0, 0], [1, 10, 100])
    assert_allclose(cube.exponent[0, 1], [-0.3, -0.6])

    pinned = sweep.run(job, {"initial_x": [0.2]}, params={"K": 2, "a": 0.1})
    assert pinned.regime.dims == ("initial_x", "param_period")
    assert_allclose(pinned.state_mean, 2)
    assert json.loads(pinned.job)["params"]["a"] == 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"model": "fear_fod"}, "Did you mean 'fear_food'"),
        ({"model": "missing.toml"}, "Cannot read missing.toml"),
        ({"model": len}, "@sweep.model"),
        ({"preset": "defualt"}, "Did you mean 'default'"),
        ({"params": {"detla": 1}}, "Did you mean 'delta'"),
        ({"params": {"delta": float("nan")}}, "must be finite"),
        ({"params": {"delta": [1, 2]}}, "must be one number"),
        ({"params": {"x": 1}}, "is a state, not a parameter"),
        ({"params": {"A0": 1.5}}, r"A0 = 1.5 is out of range .* \[0, 1\]"),
        ({"initial": {"x": -1}}, "starts at -1"),
        ({"axes": {"a0": [0.1]}}, "Did you mean 'A0'"),
        ({"axes": {"k": [-1, 1]}}, "k = -1 is out of range"),
        ({"axes": {"k": []}}, "is empty"),
        ({"axes": {"k": {"start": 0, "stop": 1, "num": 0}}}, "is empty"),
        ({"axes": {"k": {"start": 0, "stop": 1, "nmu": 3}}}, "Did you mean 'num'"),
        ({"axes": {"k": {"start": 0, "stop": 1, "num": 3, "scale": "log"}}}, "reaches zero"),
        ({"axes": {"k": [1, 1]}}, "twice"),
        ({"axes": {"k": ["a"]}}, "list of numbers"),
        ({"axes": {name: np.arange(10**4) for name in ("k", "r", "a")}}, "The most is"),
        ({"solver": {"rtl": 1e-3}}, "Did you mean 'rtol'"),
        ({"solver": {"rtol": 0}}, "rtol = 0"),
        ({"solver": {"method": "tsit"}}, "Did you mean 'Tsit5'"),
        ({"workers": 0}, "workers must be"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(arguments, message, tmp_path):
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(**{"model": "additional_food"} | arguments, store=tmp_path / "out.zarr")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('model = "refuge_fear"\n[axis]\nk = [1]', "Did you mean 'axes'"),
        ("[axes]\nk = [1]", "'model' is missing"),
        ("model = ", "not valid TOML"),
        ('[model]\nequations = { x = "-x" }', "No start is given for x"),
    ],
)
def test_a_faulty_job_file_is_refused(text, message, tmp_path):
    (job := tmp_path / "job.toml").write_text(text)
    with pytest.raises(sweep.InputError, match=message):
        sweep.run(job)


CLEAN = """\
# Rhône survey
model = "additional_food"
[params]
delta = 0.35
[axes]
A0 = [0.2, 0.5]
k = { start = 1e-1, stop = 10, num = 3, scale = "log" }
"""


def job_in(folder, text, encoding="utf-8"):
    (job := folder / "job.toml").write_bytes(text.encode(encoding))
    return plan_for(job, Changes())


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN.replace("\n", "\r\n"), "utf-8-sig"),
        (CLEAN.replace("\n", " \r"), "utf-16"),
        (CLEAN.replace(" = ", "\N{NO-BREAK SPACE}= "), "cp1252"),
        (CLEAN.replace("-", "\N{MINUS SIGN}").replace("0.35", ".35"), "utf-8"),
        (CLEAN.replace('"', "\N{RIGHT DOUBLE QUOTATION MARK}"), "utf-8"),
        (CLEAN.replace("0.35", '"0.35"'), "utf-8"),
        (CLEAN.upper(), "utf-8"),
    ],
)
def test_any_saved_form_gives_the_same_job(text, encoding, tmp_path):
    job = job_in(tmp_path, text, encoding).as_job()
    assert job == job_in(tmp_path, CLEAN).as_job()
    assert job["params"]["delta"] == 0.35 and job["axes"]["k"]["start"] == 0.1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0.35", "0,35"), "line 4.* with a point"),
        (CLEAN.replace("0.2, 0.5", "0,2, 0,5"), "line 6: .* decimal commas"),
        (CLEAN.replace("delta", "detla"), "job.toml: .* Did you mean 'delta'"),
        (CLEAN.replace("delta = 0.35", "delta = 0.35\nDelta = 1"), "Unknown parameter 'Delta'"),
        (CLEAN + "#" * 10**6, "over 1 MB"),
        ("a = " + "[" * 10**5, "too deeply"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_doubtful_job_is_refused(text, message, tmp_path):
    with pytest.raises(sweep.InputError, match=message):
        job_in(tmp_path, text)


@pytest.mark.parametrize(
    ("count", "message", "served"),
    [(60, "60 axes. The most is 16", "over 10.18 points"), (16, "points. The most is", "10.18")],
)
def test_a_huge_grid_is_refused_before_any_axis_is_built(count, message, served, tmp_path):
    from sweep._service import tasks

    axes = {f"a{i}": {"start": 0, "stop": 1, "num": 10**7} for i in range(count)}
    model = {"equations": {"x": " + ".join(axes) + " - x"}, "initial": {"x": 1}}
    lines = [f"{name} = {{ start = 0, stop = 1, num = 10000000 }}" for name in axes]
    (file := tmp_path / "job.toml").write_text(
        "\n".join(['model = "refuge_fear"', "[axes]", *lines])
    )
    flags = options.changes(None, None, [f"{name}=0:1:1e7" for name in axes])
    fronts = [
        (lambda: sweep.run(model, axes), message),
        (lambda: sweep.run(model, dict.fromkeys(axes, range(10**7))), message),
        (lambda: sweep.run(file), message),
        (lambda: plan_for(model, flags), message),
        (lambda: tasks.check({"model": model, "axes": axes}, 10**8), served),
    ]
    tracemalloc.start()
    try:
        for front, expected in fronts:
            with pytest.raises(sweep.InputError, match=expected):
                front()
        assert tracemalloc.get_traced_memory()[1] < 8 * 10**7  # the values of one axis
    finally:
        tracemalloc.stop()


def test_a_parameter_that_no_equation_uses_is_pointed_out(tmp_path):
    (note,) = job_in(tmp_path, ALLEE.replace("K = 1\n", "KK = 1\n")).notes
    assert "no equation uses KK" in note


def test_new_writes_a_model_and_a_job_and_replaces_nothing(cli, tmp_path):
    cli("new", "my-pond")
    plan = plan_for(tmp_path / "my-pond.toml", Changes())
    assert plan.shape == (100, 100)
    assert_allclose(plan.model(0.0, [1.0, 4 / 3]), [0, 0], atol=1e-6)
    source = (tmp_path / "my-pond.py").read_text()
    (tmp_path / "my-pond.py").write_text(source.replace(": 0.6", ": 0.7").replace(": 1.5", ": 2"))
    edited = plan_for(tmp_path / "my-pond.toml", Changes())
    assert (edited.params["c"], edited.initial["x"]) == (0.7, 2)
    (tmp_path / "my-pond.py").unlink()
    assert "--overwrite" in cli("new", "my-pond", code=2).stderr
    assert not (tmp_path / "my-pond.py").exists()
