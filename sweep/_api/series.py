"""A trajectory as a dataset. Copying an empty one takes a third of the time of building it."""

from functools import lru_cache

import numpy as np
import xarray as xr

from sweep._cube.layout import time_attrs
from sweep._spec.model import Model

_MOST_KEPT_TIMES = 10**5


def as_dataset(model: Model, times: np.ndarray, states: np.ndarray) -> xr.Dataset:
    labels = tuple((name, model.descriptions.get(name, name)) for name in model.states)
    empty = _empty if len(times) <= _MOST_KEPT_TIMES else _empty.__wrapped__
    values = dict(zip(model.states, states, strict=True))
    result = empty(labels, times.astype(float).tobytes()).copy(deep=True, data=values)
    result.attrs = {"model": model.name} | time_attrs(model)
    return result


@lru_cache(maxsize=4)
def _empty(labels: tuple[tuple[str, str], ...], packed: bytes) -> xr.Dataset:
    time, times = "time" if "t" in dict(labels) else "t", np.frombuffer(packed)
    variables = {name: (time, times, {"long_name": label}) for name, label in labels}
    return xr.Dataset(variables, {time: times})
