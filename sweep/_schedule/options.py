"""Where and how a job runs."""

from dataclasses import dataclass
from numbers import Integral
from typing import Any

from sweep._errors import InputError, unknown

DEVICES = ("auto", "cpu", "gpu")
_MOST = {"workers": 4096, "tile_size": 2**22, "retry": 10**12}


@dataclass(frozen=True)
class Options:
    store: str | None = None
    overwrite: bool = False
    workers: int | None = None
    device: str = "auto"
    tile_size: int | None = None
    retry: int | None = None
    """A larger `max_steps` for the points that ran out of steps."""
    client: Any = None
    """A dask client, or a scheduler's address."""
    cluster: str | None = None
    part: tuple[int, int] | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        for name, most in _MOST.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and 0 < int(value) <= most):
                raise InputError(
                    f"{name} must be a whole number from 1 to {most:,}, not {value!r}."
                )
        if self.device not in DEVICES:
            raise unknown("device", self.device, DEVICES)
        ways = [way for way in (self.client, self.cluster, self.part) if way is not None]
        if len(ways) > 1:
            raise InputError("Choose one of a scheduler, a cluster file and a part.")
        if self.is_remote and self.workers is not None:
            raise InputError(
                "workers is for this machine. A cluster brings its own, so leave it out."
            )
        if self.part is not None:
            if not 0 <= self.part[0] < self.part[1]:
                raise InputError(
                    "Parts count from 0: of N parts, the first is 0/N and the last N-1/N."
                )
            if self.overwrite:
                raise InputError("Parts would overwrite each other. Delete the old cube first.")

    @property
    def is_remote(self) -> bool:
        return self.client is not None or self.cluster is not None
