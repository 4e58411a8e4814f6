"""Map where an ODE model settles, cycles or loses a species, over millions of settings."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from sweep._api import accessor as _accessor  # noqa: F401  (registers ds.sweep)
from sweep._collector import collector_paused as _collector_paused
from sweep._cube.reading import open_cube as open
from sweep._errors import InputError

if _TYPE_CHECKING:
    from sweep._api.analysis import bifurcations, branches, equilibria
    from sweep._api.curves import curves
    from sweep._api.pictures import plot_bifurcations, plot_phase, plot_series
    from sweep._api.run import run
    from sweep._api.sensitivity import plot_sensitivity, sensitivity
    from sweep._api.simulate import simulate
    from sweep._spec.loading import load_model
    from sweep._spec.model import Model, model

__all__ = [
    "InputError",
    "Model",
    "bifurcations",
    "branches",
    "curves",
    "equilibria",
    "load_model",
    "model",
    "open",
    "plot_bifurcations",
    "plot_phase",
    "plot_sensitivity",
    "plot_series",
    "run",
    "sensitivity",
    "simulate",
]

# These import JAX, which takes a second that opening a cube or `sweep --help` need not pay.
_LAZY = {
    "Model": "_spec.model",
    "bifurcations": "_api.analysis",
    "branches": "_api.analysis",
    "curves": "_api.curves",
    "equilibria": "_api.analysis",
    "load_model": "_spec.loading",
    "model": "_spec.model",
    "plot_bifurcations": "_api.pictures",
    "plot_phase": "_api.pictures",
    "plot_sensitivity": "_api.sensitivity",
    "plot_series": "_api.pictures",
    "run": "_api.run",
    "sensitivity": "_api.sensitivity",
    "simulate": "_api.simulate",
}


def __getattr__(name: str) -> object:
    if name not in _LAZY:
        raise AttributeError(f"module 'sweep' has no attribute {name!r}")
    with _collector_paused():
        return getattr(_import_module(f"sweep.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return __all__
