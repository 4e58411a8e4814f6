"""The types of arrays.

A kernel sees one point, in JAX arrays. Between kernels the same records hold NumPy arrays, with
the points on a last axis. So a record is generic: `Track[Array]` is one point's, and plain `Track`
is that of many.
"""

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypeVar

if TYPE_CHECKING:
    from jax import Array

Floats = NDArray[np.floating]
Flags = NDArray[np.bool_]
Ints = NDArray[np.integer]
Numbers = Floats | float | np.floating
"""One number for every point, or the same for all."""
States = Annotated[Floats, "state, point"]
Parameters = Annotated[Floats, "parameter, point"]

A = TypeVar("A", "Array", NDArray[Any], default=NDArray[Any])
PerState = Annotated[A, "state"]
