"""Find the reader for whatever names a model."""

import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from sweep._errors import InputError, unknown
from sweep._spec import bundled
from sweep._spec.model import Model
from sweep._spec.python import reader as python_model
from sweep._spec.schema import OdeText, validate
from sweep._spec.spelling import meant
from sweep._spec.text import reader as text_model
from sweep._spec.text_file import read_text
from sweep._spec.xpp import reader as xpp

ModelLike = Model | str | os.PathLike[str] | Mapping[str, Any]
_PYTHON_FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<function>[^:/\\]+))?", re.IGNORECASE)


def load_model(model: ModelLike) -> Model:
    """A model from a bundled name, `"file.py"`, `"file.py:function"`, `"file.ode"` or equations."""
    loaded = load_from(Path(), model)
    if loaded is not model:
        warn(loaded._notes)
    return loaded


def warn(notes: Iterable[str]) -> None:
    """For callers that have no summary to show the notes in."""
    for note in notes:
        if note.startswith("Warning: "):
            warnings.warn(note.removeprefix("Warning: "), stacklevel=3)


def load_from(folder: Path, model: ModelLike) -> Model:
    if isinstance(model, Model):
        return model
    # A dictionary may have come over a network, so nothing in one ever names a file.
    if isinstance(model, Mapping) and "ode" in model:
        table = validate(OdeText, model, "the model")
        return xpp.from_text(table.ode, table.name, table.name)
    if isinstance(model, Mapping):
        return text_model.from_table(model)
    if not isinstance(model, str | os.PathLike):
        remedy = (
            "Put @sweep.model(states=..., params=...) above it."
            if callable(model)
            else ("Give a bundled model's name, a file, or a table of equations.")
        )
        raise InputError(f"A {type(model).__name__} is not a model. {remedy}")
    name = os.fspath(model)
    if match := _PYTHON_FILE.fullmatch(name):
        return python_model.from_file(folder / Path(match["path"]).expanduser(), match["function"])
    if name.lower().endswith(".ode"):
        path = folder / Path(name).expanduser()
        return xpp.from_text(read_text(path), path.stem, str(path))
    if (name := meant(name, bundled.models())) not in bundled.models():
        raise InputError(f"{unknown('model', name, bundled.models())} Or give a .py or .ode file.")
    return _bundled(name)


@cache
def _bundled(name: str) -> Model:
    return replace(python_model.from_file(bundled.models()[name], None), _recipe=name)


def is_model_file(name: str) -> bool:
    return _PYTHON_FILE.fullmatch(name) is not None or name.lower().endswith(".ode")
