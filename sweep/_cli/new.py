"""`sweep new`."""

import json
import keyword
import re
import shlex
from pathlib import Path
from typing import Annotated

import typer

from sweep._cli import options
from sweep._errors import InputError

_MODEL = '''\
"""A prey and its predator (Rosenzweig and MacArthur). Replace it with your own model."""

import sweep


@sweep.model(
    # Each state and its start, in the order of the derivatives.
    states={{"x": 1.5, "y": 1.0}},
    # Each parameter and its default.
    params={{"K": 3.0, "c": 0.6, "m": 0.3}},
    # The states that can go extinct.
    populations=["x", "y"],
    # Optional: words for the pictures.
    descriptions={{"x": "prey", "y": "predator", "K": "carrying capacity", "m": "death rate"}},
)
def {function}(t, u, p):
    # NumPy, math and `if` work here. So does a function for scipy, as f(t, y, K, c, m).
    x, y = u
    eaten = x * y / (1 + x)
    return x * (1 - x / p.K) - eaten, p.c * eaten - p.m * y
'''
_JOB = """\
# A .py or .ode file, or a name from `sweep models`. Paths start at this file.
model = {model}

# To run the rows of a table in place of a grid, give it here and remove [axes].
# points = "points.csv"

# A value given here overrules the model's default.
[params]
# c = 0.8

[initial]
# x = 2.0

# The dimensions of the map, ends included. Add scale = "log", or give a list of values.
[axes]
K = {{ start = 0.25, stop = 6, num = 100 }}
m = {{ start = 0.1, stop = 0.55, num = 100 }}
"""


def new(
    name: Annotated[
        str, typer.Argument(metavar="[NAME]", help="The files are NAME.py and NAME.toml.")
    ] = "my_model",
    overwrite: options.Overwrite = False,
) -> None:
    """Write a commented model and job to start from."""
    stem = Path(re.sub(r"\.(py|toml)$", "", name)).expanduser()
    function = re.sub(r"\W", "_", stem.name, flags=re.ASCII)
    if not function.strip("_") or stem.name == "sweep":  # sweep.py would hide the package
        raise InputError(f"{name!r} cannot name the files. Give a name such as my_model.")
    if not function.isidentifier() or keyword.iskeyword(function):
        function = "model_" + function
    model, job = (stem.with_name(stem.name + suffix) for suffix in (".py", ".toml"))
    for path in (model, job):
        options.check_output(path, overwrite, [path.suffix])
    model.write_text(_MODEL.format(function=function), encoding="utf-8")
    job.write_text(_JOB.format(model=json.dumps(model.name, ensure_ascii=False)), encoding="utf-8")
    print(f"Model: {model}\nJob:   {job}\nEdit them, then: sweep run {shlex.quote(str(job))}")
