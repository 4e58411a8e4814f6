"""Cubes with chosen values, and checks of where a figure's parts lie."""

import itertools
import json

import numpy as np
import xarray as xr
from matplotlib.text import Text


def made(axes, states=("x", "y"), descriptions=None, attrs=None, **variables):
    """Sinks, cycles and chaos in bands along the first axis, and losses at the end of the last."""
    shape, dims = tuple(map(len, axes.values())), tuple(axes)
    shares = np.indices(shape) / np.reshape(shape, (-1, *[1] * len(shape)))
    attractor = np.select([shares[0] < 0.3, shares[0] < 0.8], [0, 1], 3).astype("i1")
    extinct = shares[-1][..., None] > 0.85 + 0.1 * np.arange(len(states)) / len(states)
    mean = np.where(extinct, 0, 1 + shares.sum(axis=0)[..., None] + np.arange(len(states)))
    swing = mean * (attractor > 0)[..., None] / 4
    whole = {
        "regime": np.where(extinct.any(axis=-1), 2, attractor).astype("i1"),
        "attractor": attractor,
        "extinct": extinct,
        "state_mean": mean,
        "state_min": mean - swing,
        "state_max": mean + swing,
        "period": np.where(attractor == 1, 10 + 70 * shares.mean(axis=0), np.nan),
        "exponent": shares[0] - 0.8,
    }
    extra = {"spectrum": ["order"], "maxima": ["state", "maximum"]}
    data = {}
    for name, values in (whole | variables).items():
        more = extra.get(name, ["output" if name.startswith("output") else "state"])
        data[name] = (*dims, *more)[: np.ndim(values)], values
    job = {
        "model": None,
        "axes": dict.fromkeys(axes),
        "params": dict.fromkeys(axes, 1.0),
        "initial": dict.fromkeys(states, 1.0),
    }
    texts = {"job": job, "populations": states, "descriptions": descriptions or {}}
    texts = {name: json.dumps(value) for name, value in texts.items()}
    attrs = {"model": "made", "model_source": "", **texts, **(attrs or {})}
    return xr.Dataset(data, {**axes, "state": list(states)}, attrs)


def parts_of(figure):
    """The box of each panel, legend, title and axis with its labels, by a name for it."""
    figure.draw_without_rendering()
    boxes = {"heading " + text.get_text(): text.get_window_extent() for text in figure.texts}
    boxes |= {f"legend {i}": each.get_window_extent() for i, each in enumerate(figure.legends)}
    for i, ax in enumerate(figure.axes):
        boxes[f"{i} data"] = ax.bbox
        if ax.get_legend():
            boxes[f"{i} legend"] = ax.get_legend().get_window_extent()
        titles = {ax.get_title(side) for side in ("left", "center", "right")} - {""}
        for child in ax.get_children():
            if isinstance(child, Text) and child.get_text() in titles:
                boxes[f"{i} title {child.get_text()}"] = child.get_window_extent()
        for axis in (ax.xaxis, ax.yaxis) if ax.name != "3d" else ():
            if (box := axis.get_tightbbox()) is not None:
                boxes[f"{i} axis {axis.axis_name}"] = box
    return boxes


def faults_of(figure):
    """What leaves the page, what overlaps, and any colour bar that is not beside its panel."""
    boxes, page = parts_of(figure), figure.bbox.padded(1)
    faults = [
        f"{name} leaves the page"
        for name, box in boxes.items()
        if not (page.contains(*box.min) and page.contains(*box.max))
    ]
    for (a, first), (b, second) in itertools.combinations(boxes.items(), 2):
        # An axis's box is mostly empty, and reaches round the corners of its own panel.
        is_own_axis = a.split()[0] == b.split()[0] and "axis" in a + b and "legend" not in a + b
        if not is_own_axis and first.padded(-1).overlaps(second.padded(-1)):
            faults.append(f"{a} overlaps {b}")
    for ax in figure.axes:
        for bar in (each.colorbar for each in (*ax.images, *ax.collections) if each.colorbar):
            box, gap = bar.ax.bbox, (bar.ax.bbox.x0 - ax.bbox.x1) / figure.dpi
            if not (0 < gap < 0.15 and ax.bbox.y0 - 1 <= box.y0 < box.y1 <= ax.bbox.y1 + 1):
                faults.append("a colour bar is not beside its panel")
    return faults
