"""Send a job to workers in other processes."""

import sys
import sysconfig
from pathlib import Path

import cloudpickle

from sweep._backend.task import numerics
from sweep._errors import InputError
from sweep._schedule.tiles import Assignment


def pickled(assignment: Assignment) -> bytes:
    """With the user's own modules by value, since workers need not have their files."""
    libraries = [Path(sysconfig.get_path(name)).resolve() for name in ("stdlib", "platstdlib")]
    already = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if name.partition(".")[0] not in ("sweep", "__main__", *already)
        and getattr(module, "__name__", None) == name
        and (file := vars(module).get("__file__") or "").endswith(".py")
        and not {"site-packages", "dist-packages"} & set(Path(file).parts)
        and not any(Path(file).resolve().is_relative_to(folder) for folder in libraries)
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(assignment)
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to workers: {error}. Keep open files and locks out of it."
        ) from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def unpickled(payload: bytes) -> Assignment:
    try:
        with numerics():  # or float64 arrays in the model would be rounded as they arrive
            return cloudpickle.loads(payload)
    except ImportError as error:
        raise InputError(
            f"A worker cannot load the model: {error}. Install that there too."
        ) from None
