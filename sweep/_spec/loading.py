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
from sweep._spec.sbml.table import MAX_SBML_BYTES, SbmlText
from sweep._spec.schema import OdeText, validate
from sweep._spec.spelling import meant
from sweep._spec.text import reader as text_model
from sweep._spec.text_file import decode, read_bytes, read_text
from sweep._spec.xpp import reader as xpp

ModelLike = Model | str | os.PathLike[str] | Mapping[str, Any]
_PYTHON_FILE = re.compile(r"(?P<path>.+\.py)(?::(?P<function>[^:/\\]+))?", re.IGNORECASE)
_SBML_SUFFIXES = (".xml", ".sbml")


def load_model(model: ModelLike) -> Model:
    """A model from a bundled name, a file or equations.

    A file is `"file.py"`, `"file.py:function"`, `"file.ode"`, or SBML in `"file.xml"` or
    `"file.sbml"`.
    """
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
    if isinstance(model, Mapping) and "sbml" in model:
        given = validate(SbmlText, model, "the model")
        return _from_sbml(given.sbml, given.name, given.name)
    if isinstance(model, Mapping):
        return text_model.from_table(model)
    if not isinstance(model, str | os.PathLike):
        remedy = "Give a bundled model's name, a file, or a table of equations."
        if callable(model):
            remedy = "Put @sweep.model(states=..., params=...) above it."
        raise InputError(f"A {type(model).__name__} is not a model. {remedy}")
    name = os.fspath(model)
    if match := _PYTHON_FILE.fullmatch(name):
        return python_model.from_file(folder / Path(match["path"]).expanduser(), match["function"])
    if name.lower().endswith(".ode"):
        path = folder / Path(name).expanduser()
        return xpp.from_text(read_text(path), path.stem, str(path))
    if name.lower().endswith(_SBML_SUFFIXES):
        path = folder / Path(name).expanduser()
        return _from_sbml(decode(read_bytes(path, MAX_SBML_BYTES), path)[0], path.stem, str(path))
    if (name := meant(name, bundled.models())) not in bundled.models():
        raise InputError(
            f"{unknown('model', name, bundled.models())} Or give a .py, .ode, .xml or .sbml file."
        )
    return _bundled(name)


def _from_sbml(text: str, name: str, label: str) -> Model:
    from sweep._spec.sbml import reader  # libSBML is optional, and slow to import

    return reader.from_text(text, name, label)


@cache
def _bundled(name: str) -> Model:
    return replace(python_model.from_file(bundled.models()[name], None), _recipe=name)


def is_model_file(name: str) -> bool:
    return bool(_PYTHON_FILE.fullmatch(name)) or name.lower().endswith((".ode", *_SBML_SUFFIXES))
