"""Random right-hand sides are read as scipy would call them, or refused with their line."""

import re
import runpy
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from random_functions import HEADER, PARAMS, function

import sweep
from sweep._spec.job_file import plan_for
from sweep._spec.model import details_of
from sweep._spec.plan import Changes

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")


def as_scipy_calls(f, signature, t, y, p):
    first, _, rest = signature.split(", ", 2)
    leading, named = (t, y) if first == "t" else (y, t), dict(zip(PARAMS, p, strict=True))
    if "args" in rest:
        return f(*leading, *(p if "*" in rest else [p]))
    return f(*leading, SimpleNamespace(**named)) if rest == "p" else f(*leading, **named)


def agrees(f, seed):
    """False if it is refused with its line. Any other outcome fails."""
    signature, size, is_vectorized, source = function(seed)
    states = {f"x{i}": 0.5 + i for i in range(size)}
    try:
        plan = plan_for(sweep.model(states=states, params=PARAMS)(f), Changes())
    except sweep.InputError as error:
        assert re.search(r"line \d+", str(error)), source
        return False
    random = np.random.default_rng(seed)
    for k in range(12):
        t, p = float(random.uniform(0, 9)), random.uniform(0.1, 3, 3).tolist()
        y = random.uniform(-1 if k % 3 else 0, 4, size) * (k > 0)
        with jax.enable_x64(True):
            given = y[:, None].copy() if is_vectorized else y.copy()
            expected = np.ravel(np.array(as_scipy_calls(f, signature, t, given, p), float))
            inputs = jax.numpy.asarray(t), *(list(jax.numpy.asarray(each)) for each in (y, p))
            found = np.array(details_of(plan.model).equations(*inputs))
        known = np.isfinite(expected)
        np.testing.assert_allclose(found[known], expected[known], 1e-9, 1e-11, err_msg=source)
    return True


@pytest.mark.parametrize(
    "seeds", [range(30), pytest.param(range(30, 400), marks=pytest.mark.slow)], ids=["some", "many"]
)
def test_nine_in_ten_agree_and_the_rest_are_refused_with_their_line(seeds, tmp_path):
    (file := tmp_path / "functions.py").write_text(HEADER + "".join(function(i)[-1] for i in seeds))
    functions = runpy.run_path(str(file))
    assert np.mean([agrees(functions[f"f{seed}"], seed) for seed in seeds]) >= 0.9
