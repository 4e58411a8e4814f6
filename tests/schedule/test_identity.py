"""A cube resumes with the computation that began it, and with no other."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from processes import records

import sweep

PINNED = "f56ed114984f1c91690fd13666f4ba8d73fc3c97d1d6824539ae3332360ec615"
AXES = {"a": np.linspace(-1, 1, 9)}


def edit_attrs(store, change):
    root = json.loads((store / "zarr.json").read_text())
    change(root["attributes"])
    (store / "zarr.json").write_text(json.dumps(root))


def as_the_first_release_wrote_it(attrs):
    del attrs["computation"]


def as_another_jax_wrote_it(attrs):
    attrs["versions"] = json.dumps(json.loads(attrs["versions"]) | {"jax": "0.0"})
    attrs["computation"] = "another"


@pytest.mark.parametrize("age", [len, as_the_first_release_wrote_it, as_another_jax_wrote_it])
@pytest.mark.parametrize("looped", [False, True])
def test_a_changed_global_is_refused_though_it_vanishes_at_the_median(age, looped, tmp_path):
    gain, store = [1.0], tmp_path / "out.zarr"

    @sweep.model(states={"x": 1.0}, params={"a": 0.0})
    def model(t, u, p):
        term = jax.lax.fori_loop(0, 1, lambda _, a: gain[0] * a, p.a) if looped else gain[0] * p.a
        return 5 + term - u.x

    sweep.run(model, AXES, store=store)
    edit_attrs(store, age)
    before = records(store)
    sweep.run(model, AXES, store=store)
    gain[0] = 2.0
    with pytest.raises(sweep.InputError, match="has changed"):
        sweep.run(model, AXES, store=store)
    assert records(store) == before


def test_a_change_that_no_sample_would_meet_is_refused(tmp_path):
    width = [1e-3]
    model = sweep.model(states={"x": 1.0})(lambda t, u, p: (t % 9 > 9 - width[0]) - u.x)
    sweep.run(model, store=tmp_path / "out.zarr")
    width[0] = 2e-3
    with pytest.raises(sweep.InputError, match="computes something else"):
        sweep.run(model, store=tmp_path / "out.zarr")


@pytest.mark.quick
def test_the_hash_of_a_computation_is_the_same_in_every_jax():
    @sweep.model(states={"x": 1.0, "y": 1.0}, params={"a": 2.0})
    def model(t, u, p):
        x = jnp.asarray(u)
        return p.a - jnp.array([[1.0, 0.5], [0, 2]]) @ x**2 + jnp.exp(-x.sum()) * jnp.minimum(x, 9)

    assert sweep.run(model).computation == PINNED


def test_a_cube_keeps_the_populations_that_it_was_started_with(tmp_path):
    stages = {"equations": {"J": "a*A/(1 + A) - J", "A": "J - A"}, "initial": {"J": 1, "A": 1}}
    job = {"axes": {"a": [0.5, 0.6]}, "store": tmp_path / "out.zarr", "tile_size": 1}
    assert sweep.run(stages, **job).sweep.mask("extinction").all()
    edit_attrs(job["store"], lambda attrs: attrs.update(populations="[]"))
    (job["store"] / "tiles" / "1").unlink()
    cube = sweep.run(stages, **job)
    assert cube.populations == "[]" and cube.sweep.mask("sink")[1]
