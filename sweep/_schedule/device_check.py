"""Map one plane on each device of this machine, since nobody else can vouch for them."""

import platform
import time
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
from dask.system import CPU_COUNT

from sweep._backend.offload import Offload
from sweep._backend.simd import machine
from sweep._codes import Regime
from sweep._engine.grouping import Classifier
from sweep._engine.measures.request import Request
from sweep._schedule import devices, prepare
from sweep._spec.job_file import plan_for
from sweep._spec.plan import Changes, Plan

SIZE = 300
"""Along each axis. Fewer points would not fill a GPU's narrowest pool."""
_MODEL = {
    "equations": {"x": "x*(1 - x/K) - x*y/(1 + x)", "y": "0.6*x*y/(1 + x) - m*y"},
    "params": {"K": 3, "m": 0.3},
    "initial": {"x": 1.5, "y": 1},
}
"""Rosenzweig and MacArthur's, whose plane has sinks, cycles and extinctions."""


def report() -> dict[str, Any]:
    devices.take_gpu_memory_as_needed()
    axes = {"K": np.linspace(0.25, 12, SIZE), "m": np.linspace(0.1, 0.5, SIZE)}
    plan = plan_for(_MODEL, Changes(axes=axes))
    truth, speed = _mapped(plan, None)
    name = f"{machine.host().name}, {CPU_COUNT} cores"
    rows = [{"device": "cpu", "name": name, "points_a_second": speed, "labels_differ": 0}]
    for device in devices.choose("auto"):
        labels, speed = _mapped(plan, offload := Offload([device], insists=True))
        differ = (labels != truth) & (labels != Regime.UNDECIDED) & (truth != Regime.UNDECIDED)
        found = {"points_a_second": speed, "labels_differ": int(differ.sum())}
        found_or_error = {"error": offload.dropped} if offload.dropped else found
        rows.append({"device": str(device), "name": device.device_kind, **found_or_error})
    software = {name: version(name) for name in ("odesweep", "jax", "jaxlib", "llvmlite")}
    software |= {"python": platform.python_version(), "system": platform.platform()}
    return {"points": plan.size, "devices": rows, "software": software}


def _mapped(plan: Plan, offload: Offload | None) -> tuple[np.ndarray, int]:
    """The labels, and the points a second of a second run, which compiles nothing."""
    classify = Classifier(
        prepare.structure_of(plan),
        lambda system: replace(prepare.kernels_for(plan, system), device=offload),
        Request(),
    )
    inputs = plan.inputs(np.unravel_index(np.arange(plan.size), plan.shape))
    classify(*inputs)
    began = time.monotonic()
    return classify(*inputs)["regime"], round(plan.size / (time.monotonic() - began))
