"""What `explain` says of a point's ensemble."""

import math
import textwrap

import xarray as xr

from sweep._cube.schema import job_of, usual_name

_Z = 1.959964
"""Standard errors on each side of a 95% interval."""


def wilson_interval(share: float, count: int) -> tuple[float, float]:
    """Unlike share plus or minus its standard errors, it is of use at a share of 0 or 1 too."""
    weight = _Z**2 / count
    reach = math.sqrt(weight * share * (1 - share) + weight**2 / 4)
    low, high = ((share + weight / 2 + side * reach) / (1 + weight) for side in (-1, 1))
    return 0.0 if share == 0 else low, 1.0 if share == 1 else high


def describe_ensemble(point: xr.Dataset) -> list[str]:
    ensemble = job_of(point.attrs).get("ensemble")
    found = {usual_name(str(name)): values.values for name, values in point.data_vars.items()}
    needed = {"risk", "time_to_loss", "final_mean", "final_sd", "failed_paths", "coarse_step"}
    if ensemble is None or not needed <= found.keys() or found["failed_paths"] < 0:
        return []
    paths, levels = ensemble["paths"], ensemble["below"]
    lines = [
        f"That is with no noise. With it, over {paths:,} paths until t = {ensemble['until']:g}:"
    ]
    for i, name in enumerate(point.state.values):
        risk, time, mean, sd = (
            found[k][i] for k in ("risk", "time_to_loss", "final_mean", "final_sd")
        )
        if not math.isnan(risk):
            low, high = wilson_interval(risk, paths)
            lines.append(
                f"  the risk that {name} falls to {levels[name]:g} is {risk:.3g} (95% interval "
                f"{low:.3g} to {high:.3g})" + f", at a mean time of {time:.3g}" * bool(risk)
            )
        if not math.isnan(mean):
            spread = "" if math.isnan(sd) else f" and a standard deviation of {sd:.3g}"
            lines.append(f"  {name} ends with a mean of {mean:.4g}{spread}")
    doubts = [
        f"{failed:,} paths failed, so the risks leave out any loss that they would have had later."
        for failed in [int(found["failed_paths"])]
        if failed
    ]
    doubts += ["Halving the step changes these figures, so give the ensemble a shorter dt."] * bool(
        found["coarse_step"]
    )
    return lines + textwrap.wrap(" ".join(doubts), 88)
