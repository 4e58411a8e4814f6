"""What a panel can show: its name, its title, and its value at each point of a cube."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from sweep._codes import Regime
from sweep._cube.schema import VARIABLES_OF_MEASURES, axis_dimensions, job_of, usual_name
from sweep._errors import InputError, unknown
from sweep._plot import style
from sweep._plot.look import Look
from sweep._spec.measures import MEASURES

CLASSES = ("regime", "basins")
"""The panels that are explained by a legend, not by a colour bar."""
_OF_STATES = {
    "mean": ("mean of {}", ["state_mean"]),
    "min": ("minimum of {}", ["state_min"]),
    "max": ("maximum of {}", ["state_max"]),
    "amplitude": ("amplitude of {}", ["state_max", "state_min"]),
    "peaks": ("peaks of {} per period", ["peaks"]),
    "maxima": ("maxima of {}", ["maxima"]),
    "transient_min": ("lowest {} from the start", ["transient_min"]),
    "transient_max": ("highest {} from the start", ["transient_max"]),
    "risk": ("risk of losing {}", ["risk"]),
    "time_to_loss": ("mean time to lose {}", ["time_to_loss"]),
    "final_mean": ("final mean of {}", ["final_mean"]),
    "final_sd": ("final standard deviation of {}", ["final_sd"]),
}
"""Each kind's title and variables."""
OF_LOSSES = ("risk", "time_to_loss")
_OF_ENSEMBLES = (*OF_LOSSES, "final_mean", "final_sd")
_OF_OUTPUTS = ("mean", "min", "max", "amplitude")
_WHOLE = {
    "regime": ("regime", []),
    "basins": ("basins", []),
    "period": ("period", ["period"]),
    "resets": ("resets per period", ["resets"]),
    "exponent": ("exponent", ["exponent"]),
    "n_attractors": ("attractors found", ["n_attractors"]),
    "survivors": ("survivors", []),
    "total": ("mean total density", ["state_mean"]),
    "lyapunov": ("Lyapunov exponent", ["spectrum"]),
    "spectrum": ("Lyapunov exponent", ["spectrum"]),
    "R0": ("R₀", ["reproduction_number"]),
    "turing": ("Turing instability", ["turing_growth"]),
    "turing_growth": ("growth of the fastest wave", ["turing_growth"]),
    "turing_wavenumber": ("wavenumber of the pattern", ["turing_wavenumber", "turing_growth"]),
}
_ALIASES = {"state_mean": "mean", "state_min": "min", "state_max": "max"}
_ALIASES |= {"minimum": "min", "maximum": "max", "transient": "transient_max"}
_NO_VERDICT = (Regime.PENDING, Regime.UNDECIDED, Regime.FAILED)
_MOST_NAMED = 12
_OF_ONE_MAP = r" extinct(ions)?$|^sink at |, mean "
"""The entries of a legend that name lost populations or a basin's attractor."""


class Quantity(NamedTuple):
    kind: str
    of: str = ""
    """A state, an output, or the place of an exponent in the spectrum, from 1."""
    is_output: bool = False

    @property
    def name(self) -> str:
        return f"{self.kind}:{self.of}" if self.of else self.kind

    @property
    def variables(self) -> list[str]:
        names = (_OF_STATES | _WHOLE)[self.kind][1]
        return [name.replace("state", "output") if self.is_output else name for name in names]

    def sibling(self, kind: str) -> "Quantity":
        return self._replace(kind=kind)


def stored(cube: xr.Dataset, *variables: str) -> list[str]:
    """Those that the cube has, by their names there. A measure gives way to an axis."""
    return [name for name in map(str, cube.data_vars) if usual_name(name) in variables]


def _last_labels(cube: xr.Dataset, variable: str) -> list[str]:
    if not stored(cube, variable):
        return []
    return [str(each) for dim in _extra(cube, variable)[-1:] for each in cube[dim].values]


def _extra(cube: xr.Dataset, variable: str) -> list[str]:
    return [str(dim) for dim in cube[stored(cube, variable)[0]].dims if dim not in cube.regime.dims]


def outputs_of(cube: xr.Dataset) -> list[str]:
    return _last_labels(cube, "output_mean")


def levels_of(cube: xr.Dataset) -> dict[str, float]:
    """The level at which each state counts as lost, for those that the ensemble gives one."""
    return job_of(cube.attrs).get("ensemble", {}).get("below", {})


def has(cube: xr.Dataset, quantity: Quantity) -> bool:
    if quantity.kind in OF_LOSSES and quantity.of not in levels_of(cube):
        return False
    return all(stored(cube, name) for name in quantity.variables)


def chosen(cube: xr.Dataset, panel: str | None, state: str | None) -> Quantity | None:
    if state is None:
        return None if panel is None else named(cube, panel)
    if _ALIASES.get(kind := panel or "mean", kind) not in _OF_STATES:
        raise InputError(
            f"The panel {panel} takes no state. Leave that out, or draw one of "
            f"{', '.join(_OF_STATES)}."
        )
    return qualified(cube, f"{kind}:{state}")


def named(cube: xr.Dataset, name: str) -> Quantity:
    """The panel of this name. A state keeps its own name, whatever else is called so."""
    states, outputs = style.states_of(cube), outputs_of(cube)
    if name in states and name not in CLASSES:
        return Quantity("mean", name)
    if name in outputs and name not in (*CLASSES, "period", "exponent", "n_attractors"):
        return Quantity("mean", name, is_output=True)
    if name == "lyapunov" and not stored(cube, "spectrum"):
        return Quantity("exponent")
    if name == "reproduction_number":
        return Quantity("R0")
    if name in _WHOLE:
        return Quantity(name)
    return qualified(cube, name)


def qualified(cube: xr.Dataset, name: str) -> Quantity:
    """From `min:x`, or `state_min_x` as in an exported table. `min` takes the first population."""
    states, outputs = style.states_of(cube), outputs_of(cube)
    if found := re.fullmatch(r"(lyapunov|spectrum)[:_]([0-9]{1,4})", str(name)):
        return Quantity(found[1], str(int(found[2])))
    kinds = {kind: kind for kind in _OF_STATES} | _ALIASES
    if name in OF_LOSSES and levels_of(cube):
        return Quantity(name, next(iter(levels_of(cube))))
    if name in kinds:
        return Quantity(kinds[name], style.leading_states(cube, 1)[0])
    kinds_of_outputs = {word: kind for word, kind in kinds.items() if kind in _OF_OUTPUTS}
    kinds_of_outputs |= {f"output_{kind}": kind for kind in _OF_OUTPUTS}
    for words, names in ((kinds, states), (kinds_of_outputs, outputs)):
        for word, kind in words.items():
            for each in names:
                if name in (f"{word}:{each}", f"{word}_{each}", f"{each}_{word}"):
                    return Quantity(kind, each, names is outputs)
    word, colon, rest = str(name).partition(":")
    if colon and word in kinds:
        raise unknown("state", rest, [*states, *outputs * (word in kinds_of_outputs)])
    shown = [f"{kind}:{states[0]}" for kind in _OF_STATES if kind != "mean"]
    raise unknown("panel", name, [*_WHOLE, *states[:_MOST_NAMED], *outputs, *shown])


def require(cube: xr.Dataset, quantity: Quantity) -> None:
    if quantity.kind in ("survivors", "total") and not style.populations_of(cube):
        raise InputError(f"The panel {quantity.kind} needs populations, and this model has none.")
    if quantity.kind in _OF_ENSEMBLES and "ensemble" not in job_of(cube.attrs):
        raise InputError(
            f"This cube has no {quantity.kind}. Run its job with an ensemble, as in "
            f'ensemble={{"paths": 1000, "until": 100, "below": {{"{quantity.of}": 0.001}}}}.'
        )
    if quantity.kind in OF_LOSSES and quantity.of not in levels_of(cube):
        raise InputError(
            f"{quantity.of} has no level, so it has no {quantity.kind}. Give it one under the "
            "ensemble's below, and run the job again."
        )
    if not has(cube, quantity):
        missing = next(name for name in quantity.variables if not stored(cube, name))
        if missing == "n_attractors":
            remedy = "Run its job with starts, as in starts=16."
        elif missing == "resets":
            remedy = 'Only a model with resets, as from when = "x >= h", has them.'
        elif measure := next((m for m in MEASURES if missing in VARIABLES_OF_MEASURES[m]), None):
            remedy = f'Run its job with measure=["{measure}"], or --measure {measure}.'
        else:
            remedy = "Keep that variable when you select from it."
        raise InputError(f"This cube has no {missing}. {remedy}")
    if quantity.kind in ("lyapunov", "spectrum"):
        count = len(_last_labels(cube, "spectrum"))
        if not 1 <= int(quantity.of or 1) <= count:
            raise InputError(f"There is no exponent {quantity.of}. Choose from 1 to {count}.")


def check_look(cube: xr.Dataset, look: Look, more: Sequence[str] = ()) -> None:
    if not (look.labels or look.colors):
        return
    states, axes = style.states_of(cube), axis_dimensions(cube.attrs)
    given = [*look.labels, *look.colors]
    kinds = style.REGIME_NAMES + [name for name in given if re.search(_OF_ONE_MAP, name)]
    panels = [*_WHOLE, *_OF_STATES, *(name for name in given if name.split(":")[0] in _OF_STATES)]
    panels += [each.name for each in offered(cube) if each.kind == "lyapunov"]
    names = [*axes, *axes.values(), *states, *outputs_of(cube), *job_of(cube.attrs)["params"]]
    look.require_known([*names, *panels, *kinds, *more], [*kinds, *states])


def usual(cube: xr.Dataset, states: int) -> list[Quantity]:
    """The figures in a cube's own picture: some states, the period, its measures and outputs."""
    leading = style.leading_states(cube, states)
    wanted = [Quantity("mean", name) for name in leading]
    if style.is_community(cube):
        wanted = [Quantity("survivors"), Quantity("total")]
    if "ensemble" in job_of(cube.attrs):
        risks = [Quantity("risk", name) for name in list(levels_of(cube))[:2]]
        wanted = (risks or [Quantity("final_mean", leading[0])]) + wanted
    wanted = [Quantity("R0"), Quantity("turing"), *wanted]
    wanted += [Quantity("period")] * bool(np.isfinite(cube.period.values).any())
    wanted += [Quantity("resets"), Quantity("peaks", leading[0]), Quantity("spectrum")]
    wanted += [Quantity("transient_max", name) for name in leading[:2]]
    wanted += [Quantity("mean", name, is_output=True) for name in outputs_of(cube)[:2]]
    return [each for each in wanted if has(cube, each)]


def offered(cube: xr.Dataset) -> list[Quantity]:
    """Every panel that has one value at a point."""
    kinds = ["regime", "period", "resets", "exponent", "n_attractors"]
    kinds += ["R0", "turing_growth", "turing_wavenumber"]
    kinds += ["survivors", "total"] * (len(style.populations_of(cube)) > 1)
    found = [Quantity(kind) for kind in kinds]
    found += [Quantity("lyapunov", str(i + 1)) for i in range(len(_last_labels(cube, "spectrum")))]
    found += [Quantity(kind, name, True) for name in outputs_of(cube) for kind in _OF_OUTPUTS]
    found += [
        Quantity(kind, name)
        for kind in _OF_STATES
        if kind != "maxima"
        for name in style.states_of(cube)
    ]
    return [each for each in found if has(cube, each)]


def title(cube: xr.Dataset, quantity: Quantity, look: Look, described: bool = True) -> str:
    kind, of = quantity.kind, quantity.of
    for name in (quantity.name, kind):
        if name in look.labels and name not in style.states_of(cube):
            return look.labels[name]
    if kind in _OF_STATES:
        return _OF_STATES[kind][0].format(style.state_label(cube, of, look) if described else of)
    words = _WHOLE[kind][0]
    if kind in ("lyapunov", "spectrum"):
        return f"largest {words}" if of in ("", "1") else f"{words} {of}"
    if style.is_discrete(cube) and kind in ("period", "exponent"):
        return "period in iterations" if kind == "period" else "exponent per iteration"
    return words


def array(cube: xr.Dataset, variable: str) -> np.ndarray:
    """With the cube's axes first."""
    return cube[stored(cube, variable)[0]].transpose(*cube.regime.dims, ...).values


def _column(cube: xr.Dataset, variable: str, name: str) -> np.ndarray:
    # In NumPy, since xarray imports dask.array, a third of a second, to select one label.
    dim = _extra(cube, variable)[0]
    return array(cube, variable).take(
        list(map(str, cube[dim].values)).index(name), cube.regime.ndim
    )


def values(cube: xr.Dataset, quantity: Quantity) -> np.ndarray:
    """NaN where there is none. `maxima` has several at each point, along a last axis."""
    kind = quantity.kind
    if kind in ("survivors", "total"):
        is_population = np.isin(cube.state.values, style.populations_of(cube))
        if kind == "total":
            return array(cube, "state_mean")[..., is_population].sum(axis=-1)
        alive = np.sum(~array(cube, "extinct")[..., is_population], axis=-1)
        return np.where(np.isin(cube.regime.values, (*_NO_VERDICT, Regime.DIVERGED)), np.nan, alive)
    if kind in ("lyapunov", "spectrum"):
        return array(cube, "spectrum")[..., int(quantity.of or 1) - 1]
    first, *rest = (
        _column(cube, name, quantity.of) if quantity.of else array(cube, name)
        for name in quantity.variables
    )
    if kind in ("peaks", "resets", "n_attractors"):
        return np.where(first >= 0, first, np.nan)
    if kind == "turing_wavenumber":
        return np.where((rest[0] > 0) & np.isfinite(first), first, np.nan)
    return first - rest[0] if rest else first


def with_blanks(cube: xr.Dataset, quantity: Quantity) -> tuple[np.ndarray, np.ndarray, str]:
    """The values to colour, where they are NaN for a reason that is known, and that reason."""
    found, kind = values(cube, quantity), quantity.kind
    if kind in _OF_OUTPUTS and not quantity.is_output:
        lost = _column(cube, "extinct", quantity.of)
        return np.where(lost, np.nan, found), lost, "extinct"
    absent = np.isnan(found) & ~np.isin(cube.regime.values, _NO_VERDICT)
    if kind == "n_attractors":
        absent = np.zeros(found.shape, bool)
    reasons = {"period": "no cycle", "peaks": "no period", "survivors": "diverged"}
    reasons |= {"time_to_loss": "never lost", "resets": "no period"}
    reasons |= {"R0": "no disease-free equilibrium"}
    reasons |= {"turing": "no sink", "turing_growth": "no sink", "turing_wavenumber": "no pattern"}
    return found, absent, reasons.get(kind, "none")
