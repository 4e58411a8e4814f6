"""Say in words, and show in a picture, why a point has its label."""

import base64
import html
import io
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from sweep._api import inferred, provenance
from sweep._api.arrival import arrival_of
from sweep._api.risk import describe_ensemble
from sweep._api.steady import Dispersion, describe_steady_states, dispersion_of
from sweep._codes import REMEDIES, Reason, Regime
from sweep._cube import selection
from sweep._cube.schema import POINT, axis_dimensions
from sweep._engine.thresholds import TRACE
from sweep._errors import InputError
from sweep._plot.look import Look
from sweep._plot.quantities import stored
from sweep._plot.trajectory import draw_fate
from sweep._spec.loading import ModelLike

_EVIDENCE = {
    Regime.PENDING: "This point has not been computed yet. Run the job again to finish it.",
    Regime.SINK: (
        "An equilibrium was solved for. It is stable{exponent}, and the trajectory came close "
        "enough to be caught by it."
    ),
    Regime.LIMIT_CYCLE: (
        "The orbit closes with period {period:.6g}. It attracts{exponent}, and the trajectory "
        "leads to it with no unstable cycle in between."
    ),
    Regime.CHAOS: (
        "The motion is bounded and never closes, and nearby trajectories keep separating{exponent}."
    ),
    Regime.QUASIPERIODIC: (
        "The motion is bounded and never closes, and nearby trajectories neither separate nor "
        "converge{exponent}."
    ),
    Regime.NEUTRAL: (
        "The orbit closes with period {period:.6g}, but does not attract: a nearby start lies on "
        "a closed orbit of its own."
    ),
    Regime.HETEROCLINIC: (
        "The trajectory visits saddles for ever longer. Populations fall ever lower between "
        "visits, yet keep coming back, so none is extinct."
    ),
    Regime.DIVERGED: "A state grew without bound.",
    Regime.UNDECIDED: "No verdict was reached.",
    Regime.FAILED: "The solver could not go on.",
}
_EXPONENT_NAMES = {Regime.SINK: "eigenvalue's real part", Regime.LIMIT_CYCLE: "Floquet exponent"}

_EXPONENT_NAMES_OF_MAPS = dict.fromkeys(_EXPONENT_NAMES, "multiplier's logarithm")


@dataclass(frozen=True, repr=False)
class Explanation:
    """Why one point has its label. Prints as text, and shows with its picture in a notebook."""

    text: str
    figure: Figure | None
    trajectory: xr.Dataset | None

    def __repr__(self) -> str:
        return self.text

    def _repr_html_(self) -> str:
        page = f"<pre>{html.escape(self.text)}</pre>"
        if self.figure is not None:
            self.figure.savefig(picture := io.BytesIO(), format="png", dpi=90)
            data = base64.b64encode(picture.getvalue()).decode()
            page += f'<img alt="The trajectory" src="data:image/png;base64,{data}">'
        return page


def explain(
    cube: xr.Dataset, model: ModelLike | None, values: dict[str, Any], look: Look
) -> Explanation:
    point = selection.nearest(cube, values)
    point = point.squeeze([d for d in point.regime.dims if point.sizes[d] == 1])
    if point.regime.dims:
        raise InputError(f"Give a value for {', '.join(map(str, point.regime.dims))} too.")
    point = inferred.computed(point.compute(), model)
    arrival = arrival_of(point, model)
    waves = dispersion_of(point, model)
    text = describe(point, arrival and arrival.path, waves)
    if arrival is None:
        hint = "For a picture, pass model=...: a cube's own Python source is never run."
        return Explanation(f"{text}\n{hint}", None, None)
    path = arrival.path
    if not arrival.has_arrived:
        text += "\nThe trajectory that is drawn ends before it reaches this attractor."
    return Explanation(
        text, draw_fate(path, point, text.splitlines()[0], look, waves and waves[:2]), path
    )


def describe(
    point: xr.Dataset, path: xr.Dataset | None = None, waves: Dispersion | None = None
) -> str:
    regime, attractor = Regime(int(point.regime)), Regime(int(point.attractor))
    place = ", ".join(
        f"{axis} = {float(point[dim]):.6g}" for axis, dim in axis_dimensions(point.attrs).items()
    )
    if POINT in point.coords:
        place = f"point {int(point[POINT])}, {place}"
    sentences = []
    initial = provenance.point_of(point)[1]
    for name in point.state.values[point.extinct.values]:
        if initial.get(name) == 0:
            sentences.append(f"{name} starts at zero{_from_zero(name, path)}.")
        else:
            sentences.append(f"{name} dies out: when rare, it cannot invade what remains.")
    exponent, name = float(point.exponent), _EXPONENT_NAMES.get(attractor, "Lyapunov exponent")
    clause = f" (the leading {name} is {exponent:.3g})" if np.isfinite(exponent) else ""
    if "discrete" in point.attrs:
        name = _EXPONENT_NAMES_OF_MAPS.get(attractor, "Lyapunov exponent")
        clause = clause and f" (the leading {name} is {exponent:.3g} an iteration)"
    sentences.append(_EVIDENCE[attractor].format(exponent=clause, period=float(point.period)))
    for name in stored(point, "resets"):
        if (resets := int(point[name])) > 0:
            sentences.append(f"Each period has {resets} reset{'s' * (resets > 1)}.")
    sentences.append(REMEDIES.get(Reason(int(point.reason)), ""))
    if (count := int(point.get("n_attractors", 0))) > 1:
        sentences.append(f"At least {count} attractors coexist here, so the start matters.")
    sentences.append(f"This took {int(point.steps):,} steps.")
    lines = [f"{place or point.attrs['model']}: {regime.name.lower()}"]
    lines += textwrap.wrap(" ".join(filter(None, inferred.qualified(point, sentences))), 88)
    for name, low, high in zip(
        point.state.values, point.state_min.values, point.state_max.values, strict=True
    ):
        if np.isfinite(low):
            lines.append(f"  {name} = {low:.6g}" + (f" to {high:.6g}" if high != low else ""))
    return "\n".join([*lines, *describe_ensemble(point), *describe_steady_states(point, waves)])


def _from_zero(name: str, path: xr.Dataset | None) -> str:
    """The cube holds only the end, so what happened on the way needs the trajectory."""
    if path is None:
        return ", and is absent in the end"
    rose = float(path[name].max()) > TRACE
    return ", rises, and then dies out" if rose else " and does not establish itself"
