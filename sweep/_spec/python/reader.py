"""Models in Python files."""

import sys
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import jax

from sweep._errors import InputError, unknown
from sweep._spec.model import Model, within
from sweep._spec.python.failures import where
from sweep._spec.python.helper_modules import Helpers
from sweep._spec.text_file import read_text

_MODULE = "_sweep_model_file"


def from_file(path: Path, function: str | None) -> Model:
    source, helpers = read_text(path), Helpers(path.resolve().parent)
    namespace = _execute(path, source, helpers)
    found = {name: value for name, value in namespace.items() if isinstance(value, Model)}
    if function is None and len(set(found.values())) > 1:
        raise InputError(
            f"{path} has several models: {', '.join(found)}. "
            f"Choose one, as in {path.name}:{min(found)}."
        )
    if not found or (function in namespace and function not in found):
        subject = (
            f"{function} in {path} is not a model"
            if function in namespace
            else f"{path} has no model"
        )
        raise InputError(f"{subject}. Put @sweep.model(states=..., params=...) above the function.")
    if function is not None and function not in found:
        raise unknown("model", function, found, f"in {path}")
    model = found[function or next(iter(found))]
    return replace(within(model, helpers.call) if helpers.imports_late else model, source=source)


def _execute(path: Path, source: str, helpers: Helpers) -> dict[str, object]:
    """Run a model file as Python would a script, with its folder importable meanwhile."""
    module = ModuleType(_MODULE)
    module.__file__ = str(path)
    # float64 from the start, or arrays that the file makes would be rounded for good.
    with helpers.loading(), jax.enable_x64(True):
        sys.modules[_MODULE] = module
        try:
            exec(helpers.compile(source, str(path)), vars(module))
        except SyntaxError as error:
            raise InputError(
                f"{error.filename or path}, line {error.lineno}, is not valid Python: {error.msg}."
            ) from None
        except (Exception, SystemExit) as error:
            kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
            raise InputError(f"Cannot load {path}{where(error)}: {kind}{error}") from None
        finally:
            sys.modules.pop(_MODULE, None)
    return vars(module)
