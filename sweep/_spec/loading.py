"""Find the reader for whatever names a model."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from sweep._errors import InputError, unknown
from sweep._spec import bundled, python_model, text_model
from sweep._spec.model import Model

ModelLike = Model | str | os.PathLike[str] | Mapping[str, Any]
_PYTHON_FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<function>[^:/\\]+))?", re.IGNORECASE)


def load_model(model: ModelLike) -> Model:
    """A model from a bundled name, `"file.py"`, `"file.py:function"` or a table of equations."""
    return load_from(Path(), model)


def load_from(folder: Path, model: ModelLike) -> Model:
    if isinstance(model, Model):
        return model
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
    if name not in bundled.models():
        raise InputError(f"{unknown('model', name, bundled.models())} Or give a .py file.")
    return _bundled(name)


@cache
def _bundled(name: str) -> Model:
    return replace(python_model.from_file(bundled.models()[name], None), _recipe=name)


def is_model_file(name: str) -> bool:
    return _PYTHON_FILE.fullmatch(name) is not None
