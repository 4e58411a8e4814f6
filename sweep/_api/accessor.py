"""`ds.sweep`. Its methods import what they need when called, to keep `import sweep` quick."""

from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from sweep._cube import selection
from sweep._errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from sweep._api.explain import Explanation
    from sweep._spec.loading import ModelLike


@xr.register_dataset_accessor("sweep")
class SweepAccessor:
    """Pictures, masks and explanations of a cube."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    @property
    def _cube(self) -> xr.Dataset:
        if "regime" not in self._dataset or "job" not in self._dataset.attrs:
            raise InputError("This dataset is not a cube. Get one from sweep.run or sweep.open.")
        return self._dataset

    def mask(self, *regimes: str) -> xr.DataArray:
        """True where the regime is one of those named, as in `mask("limit_cycle", "chaos")`."""
        return selection.mask(self._cube, *regimes)

    def plot(
        self,
        panel: str | None = None,
        *,
        ax: "Axes | None" = None,
        curves: bool | pd.DataFrame = False,
        **at: Any,
    ) -> "Figure":
        """Draw the cube: a map for two axes, a bifurcation diagram for one, and facets for more.

        Args:
            panel: draw only `"regime"`, `"period"`, `"exponent"`, `"n_attractors"`, `"basins"`,
                `"survivors"`, `"total"`, `"lyapunov"`, `"spectrum"`, a state or an output; or the
                `"min"`, `"max"`, `"amplitude"`, `"peaks"`, `"maxima"`, `"transient_min"` or
                `"transient_max"` of a state, as in `"peaks:z"` or with `state="z"`.
            ax: draw that one panel, or else the first, on these axes.
            curves: draw the bifurcation curves over a map: `True`, or a table from `curves()`.
            at: slice the cube at the nearest values of these axes.

        Every picture also takes these options:
            figsize: the width and the height in inches.
            cmap, vmin, vmax, colorbar: the colour scale, its ends, and whether it gets a bar.
            title: in place of ours. Here and in labels, `$...$` is mathematics.
            labels, colors: by the name of an axis, a state or a regime, as in `{"sink": "white"}`.
            legend: `"below"`, `"right"`, `False`, or a place inside such as `"upper left"`.
        """
        from sweep._api.cube_picture import parted, picture
        from sweep._plot.look import NAMES, look_of

        at, options = parted(self._cube, at, (*NAMES, "state"))
        cube = selection.nearest(self._cube, at)
        state, look = options.pop("state", None), look_of(options, ax)
        table = (cube.sweep.curves() if curves else None) if isinstance(curves, bool) else curves
        return picture(cube, look, panel, state, ax, table)

    def surface(self, state: str, *, ax: "Axes | None" = None, **at: Any) -> "Figure":
        """Draw a state's mean as a surface over two axes. `ax` needs `projection="3d"`."""
        from sweep._api.cube_picture import sliced
        from sweep._plot.densities import draw_surface

        cube, look = sliced(self._cube, at, ax)
        return draw_surface(cube, state, ax, look)

    def contour(self, state: str, *, ax: "Axes | None" = None, **at: Any) -> "Figure":
        """Draw the contours of a state's mean over two axes: as bare lines, if `ax` is in use."""
        from sweep._api.cube_picture import sliced
        from sweep._plot.densities import draw_contours

        cube, look = sliced(self._cube, at, ax)
        return draw_contours(cube, state, ax, look)

    def curves(self, model: "ModelLike | None" = None) -> pd.DataFrame:
        """The Hopf, fold and transcritical curves across a map of two parameters.

        A stored cube of your own Python model needs that `model`.
        """
        from sweep._api.curves import curves_of

        return curves_of(self._cube, model)

    def explain(self, model: "ModelLike | None" = None, **at: Any) -> "Explanation":
        """Why the point nearest to `at` has its label, in words and with its trajectory.

        The picture of a stored cube of your own Python model needs that `model`.
        """
        from sweep._api.cube_picture import parted
        from sweep._api.explain import explain
        from sweep._plot.look import look_of
        from sweep._plot.quantities import check_look

        at, options = parted(self._cube, at)
        check_look(self._cube, look := look_of(options, managed=False), ["t", "time"])
        return explain(self._cube, model, at, look)
