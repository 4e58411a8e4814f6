"""How far a cube is, and whether it is sound."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from sweep._codes import REMEDIES, Reason, Regime
from sweep._cube.claiming import attrs_at
from sweep._cube.metadata import tiling_of
from sweep._cube.storage import Place
from sweep._cube.store import Cube, Record

_READERS = 8


@dataclass
class Tally:
    """The regimes and reasons of the finished tiles."""

    points: int
    regimes: Counter[str] = field(default_factory=Counter)
    reasons: Counter[str] = field(default_factory=Counter)
    inferred: int = 0

    @classmethod
    def of(cls, cube: Cube, records: Iterable[Record]) -> "Tally":
        tally = cls(math.prod(cube.tiling.shape))
        for record in records:
            tally.regimes.update(record.regimes)
            tally.reasons.update(record.reasons)
            tally.inferred += record.inferred
        return tally

    @property
    def done(self) -> int:
        return self.regimes.total()

    def lines(self) -> Iterator[str]:
        counts = self.regimes + Counter(pending=self.points - self.done)
        for name in (regime.name.lower() for regime in Regime):
            if count := counts[name]:
                yield f"  {name:<14}{count / self.points:8.2%}{count:>16,}"
        if self.inferred:
            computed = self.done - self.inferred
            yield (
                f"{computed:,} points were computed ({computed / self.done:.1%}), and "
                f"{self.inferred:,} inferred from their neighbours."
            )
        for reason in Reason:
            if reason in REMEDIES and (count := self.reasons[reason.name.lower()]):
                yield f"{count:,} {reason.name.lower()}: {REMEDIES[reason]}"


def records_of(cube: Cube) -> dict[int, Record]:
    tiles = cube.recorded_tiles()
    with ThreadPoolExecutor(_READERS) as pool:
        found = dict(zip(tiles, pool.map(cube.record, tiles), strict=True))
    return {tile: record for tile, record in found.items() if record is not None}


def tally_at(place: Place) -> Tally | None:
    """None if there is no cube."""
    if (attrs := attrs_at(place)) is None:
        return None
    cube = Cube(place, tiling_of(attrs))
    return Tally.of(cube, records_of(cube).values())


def verify(cube: Cube) -> list[str]:
    """The chunks that are damaged or missing. Their tiles become pending."""

    def check(item: tuple[int, Record]) -> list[str]:
        if damaged := cube.damaged_chunks(*item):
            cube.forget(item[0], damaged)
        return damaged

    with ThreadPoolExecutor(_READERS) as pool:
        return [key for keys in pool.map(check, records_of(cube).items()) for key in keys]
