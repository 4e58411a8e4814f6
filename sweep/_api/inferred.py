"""Explaining a point that a refined run inferred. It is computed first, if its model is at hand."""

import xarray as xr

from sweep._api.measuring import run_again
from sweep._codes import Regime
from sweep._cube.schema import VARIABLES, inferred_name
from sweep._spec.loading import ModelLike

_WAS_INFERRED = "regime_in_the_cube"
_LABELS = ["regime", "attractor", "extinct"]


def _is_inferred(point: xr.Dataset) -> bool:
    return (name := inferred_name(point.data_vars)) is not None and bool(point[name])


def computed(point: xr.Dataset, model: ModelLike | None) -> xr.Dataset:
    """The cube itself is left as it is."""
    if not _is_inferred(point):
        return point
    if (found := run_again(point, model)) is None:
        return point
    holds = all((found[name].values == point[name].values).all() for name in _LABELS)
    fresh = {name: found[name].variable for name in VARIABLES if name in point}
    was = "" if holds else Regime(int(point.regime)).name.lower()
    return point.assign(fresh).assign_attrs({_WAS_INFERRED: was})


def qualified(point: xr.Dataset, evidence: list[str]) -> list[str]:
    """The sentences that give a point's evidence, as far as there is any."""
    if not _is_inferred(point):
        return evidence
    if (was := point.attrs.get(_WAS_INFERRED)) is None:
        return [
            "This point was inferred, not computed: its label is that of the computed points "
            "around it, and its figures are interpolated. Given the model, explain computes it."
        ]
    if was:
        return [
            f"In the cube this point is inferred, as {was}. Computed now, it differs from the "
            "points around it: sweep this region more finely, or without refine.",
            *evidence,
        ]
    return ["In the cube this point is inferred. Computed now, it has the same label.", *evidence]
