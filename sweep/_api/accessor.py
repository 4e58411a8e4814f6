"""`ds.sweep`. Its methods import what they need when called, to keep `import sweep` quick."""

from typing import TYPE_CHECKING, Any

import xarray as xr

from sweep._cube import selection
from sweep._errors import InputError

if TYPE_CHECKING:
    import pandas as pd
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
        curves: "bool | pd.DataFrame" = False,
        **at: float,
    ) -> "Figure":
        """Draw the cube: a map for two axes, a bifurcation diagram for one, and facets for more.

        Args:
            panel: draw only `"regime"`, `"period"`, `"exponent"`, `"n_attractors"`, `"basins"`,
                or the state of that name.
            ax: draw that one panel, or else the first, on these axes.
            curves: draw the bifurcation curves over a map: `True`, or a table from `curves()`.
            at: slice the cube at the nearest values of these axes.
        """
        from sweep._plot.overview import draw_cube

        cube = selection.nearest(self._cube, at)
        if isinstance(curves, bool):
            return draw_cube(cube, panel, ax, curves=cube.sweep.curves() if curves else None)
        return draw_cube(cube, panel, ax, curves=curves)

    def surface(self, state: str, *, ax: "Axes | None" = None, **at: float) -> "Figure":
        """Draw a state's mean as a surface over two axes. `ax` needs `projection="3d"`."""
        from sweep._plot.densities import draw_surface

        return draw_surface(selection.nearest(self._cube, at), state, ax)

    def contour(self, state: str, *, ax: "Axes | None" = None, **at: float) -> "Figure":
        """Draw the contours of a state's mean over two axes: as bare lines, if `ax` is in use."""
        from sweep._plot.densities import draw_contours

        return draw_contours(selection.nearest(self._cube, at), state, ax)

    def curves(self, model: "ModelLike | None" = None) -> "pd.DataFrame":
        """The Hopf, fold and transcritical curves across a map of two parameters.

        A stored cube of your own Python model needs that `model`.
        """
        from sweep._api.curves import curves

        return curves(self._cube, model)

    def explain(self, model: "ModelLike | None" = None, **at: Any) -> "Explanation":
        """Why the point nearest to `at` has its label, in words and with its trajectory.

        The picture of a stored cube of your own Python model needs that `model`.
        """
        from sweep._api.explain import explain

        return explain(self._cube, model, at)
