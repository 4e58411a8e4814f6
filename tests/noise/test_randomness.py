"""The generator's bits are the published ones, and its numbers are normal and independent."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from sweep._backend import kernel
from sweep._backend.task import Task
from sweep._engine.noise import randomness
from sweep._engine.noise.randomness import Stream, normals, threefry, uniforms

COUNT = 2**18
TAILS = np.array([1.0, 2.0, 3.0, 4.0, 4.5, 5.0, 5.5])


def _numbers(_, given):
    stream, draw = given
    return jnp.stack(normals(stream, draw, 3)), uniforms(stream, 2)


def numbers(high=0, low=0, point=5, path=0, draw=7, device=None, count=COUNT):
    """Three normal and two uniform numbers for each of many paths."""
    ones = np.ones(count, np.int64)
    stream = Stream(high * ones, low * ones, point * ones, path + np.arange(count))
    return np.vstack(kernel.run(Task("numbers", _numbers), None, (stream, draw * ones), device))


def test_the_bits_are_those_of_random123():
    """Its known answers for Threefry-2x64-20, of all zeros and of all ones."""
    with jax.enable_x64(True):
        words = [threefry(*[(jnp.int64(fill),) * 2] * 2) for fill in (0, -1)]
    assert [f"{int(word) % 2**64:016x}" for pair in words for word in pair] == [
        *("c2b6e3a8c2c69865", "6f81ed42f350084d"),
        *("e02cb7c4d95d277a", "d06633d0893b8b68"),
    ]


def test_both_back_ends_draw_the_same_numbers():
    given = {"high": 2**31 - 1, "low": 2**32 - 1, "point": 2**40, "path": -50, "count": 100}
    assert_allclose(numbers(**given, device=jax.devices("cpu")[0]), numbers(**given), atol=1e-13)


@pytest.mark.parametrize("step", ["high", "low", "point", "path", "draw"])
def test_neighbours_have_independent_numbers(step):
    here = {"high": 0, "low": 0, "point": 5, "path": 0, "draw": 7}
    both = np.vstack([numbers(**here), numbers(**here | {step: here[step] + 1})])
    both = both[:-2] if step == "draw" else both  # a path has its uniform numbers once
    for values in (both, (both - both.mean(axis=1, keepdims=True)) ** 2):
        correlations = np.corrcoef(values) - np.eye(len(values))
        assert np.abs(correlations).max() < 4.5 / np.sqrt(COUNT)
    cells = np.histogram2d(*stats.norm.cdf(both[[0, 5]]), bins=32, range=[(0, 1)] * 2)[0]
    assert stats.chisquare(cells.ravel()).pvalue > 1e-4


def test_the_bulk_is_normal_and_uniform():
    drawn = numbers()
    for values, law in zip(drawn, ["norm"] * 3 + ["uniform"] * 2, strict=True):
        assert stats.kstest(values, law).pvalue > 1e-3


def _beyond(_, stream):
    def add(draw, counts):
        z = jnp.stack(normals(stream, draw, 2))[:, None]
        return counts + jnp.stack([(z > TAILS).sum(axis=0), (z < -TAILS).sum(axis=0)])

    return jax.lax.fori_loop(0, 2**17, add, jnp.zeros((2, len(TAILS))))


def test_the_tails_of_half_a_billion_numbers_are_normal():
    zeros = np.zeros(2**11, np.int64)
    stream = Stream(zeros, zeros, zeros, np.arange(len(zeros)))
    counts = kernel.run(Task("tails", _beyond, light=True), None, stream).sum(axis=-1)
    expected = 2**29 * stats.norm.sf(TAILS)
    assert expected[-1] > 10 and (np.abs(counts - expected) < 4 * np.sqrt(expected)).all()


def test_the_rarest_bits_give_the_quantile_that_they_should(monkeypatch):
    """No sample reaches so far, so the bits are given."""
    for bits in (0, 2**12, 2**24, 2**36):
        words = (np.array([bits]), np.array([0]))
        monkeypatch.setattr(randomness, "threefry", lambda *_, words=words: map(jnp.asarray, words))
        with jax.enable_x64(True):
            z = np.array(normals(Stream(0, 0, 0, 0), 0, 2))
        assert_allclose(stats.chi2.sf(z @ z, 2), (bits + 2**11) / 2**64, rtol=1e-9)
