import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

DATA, FIXTURES = (Path(__file__).parent / name for name in ("data", "fixtures"))
SMALL = {"k": np.linspace(0, 12, 12), "A0": np.linspace(0.01, 0.99, 10)}
"""A coarse fear_food plane that still has sinks, cycles and extinctions."""
SMALL_FLAGS = ("--axis", "k=0:12:12", "--axis", "A0=0.01:0.99:10")


def load(name):
    return json.loads((DATA / name).read_text())


def names(flags):
    """A flag variable's values as words, by its own CF attributes."""
    meanings = dict(zip(flags.flag_values, flags.flag_meanings.split(), strict=True))
    return np.vectorize(meanings.get, otypes=[object])(flags.values)


def extinct(point):
    return list(point.state.values[point.extinct.values])


def require(program):
    """Skip without a system package, except in CI, which must have installed it."""
    if shutil.which(program, path=os.environ["PATH"] + ":/usr/sbin") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")
