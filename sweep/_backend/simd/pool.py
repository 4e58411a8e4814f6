"""The loop over points. A finished lane takes the next point, so that none waits for the slowest.

The generated function does a limited number of rounds and keeps its state in the scratch area. So
Python can call it again and again, and stop in between.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sweep._backend.jaxprs import trace
from sweep._backend.simd import arithmetic
from sweep._backend.simd.ir import BOOL, FLOAT, Builder, Module, Value
from sweep._backend.simd.tensor import (
    Formula,
    Stored,
    Tensor,
    flat_index,
    is_small,
    kind_of,
    loaded,
    stored_copy,
    tabulate,
)
from sweep._backend.simd.translate import translate
from sweep._backend.table import Layout
from sweep._backend.task import Task

ENTRY = "pool"
_ARGUMENTS = ", ptr %shared, ptr %points, ptr %results, i64 %count, i64 %rounds"
HANDED_OUT, BUSY = 0, 1
"""The slots that hold how many points have been started, and a bit for each lane that is busy."""
_SERVING = 2


class Source(NamedTuple):
    text: str
    slots: int
    results: Layout


def source(task: Task, shared: Layout, points: Layout, lanes: int) -> Source:
    start, shapes = trace(task.start, shared.example(), points.example())
    state = Layout.of_one(shapes)
    advance, (_, result, _) = trace(task.round, shared.example(), state.example())
    pool = _Pool(task, lanes, shared, points, state, Layout.of_one(result))
    pool.write(start, advance)
    return Source(pool.b.module.text(), pool.b.module.slots, pool.results)


class _Pool:
    def __init__(
        self, task: Task, lanes: int, shared: Layout, points: Layout, state: Layout, results: Layout
    ) -> None:
        self.b = b = Builder(Module(lanes))
        b.module.reserve(_SERVING + 1)
        self.task, self.shared, self.points, self.results = task, shared, points, results
        self.inbox, self.outbox = b.module.reserve(points.rows), b.module.reserve(results.rows)
        self.state = [Stored(b, shape, kind_of(np.dtype(dtype))) for shape, dtype in state.leaves]

    def write(self, start: Any, advance: Any) -> None:
        b = self.b

        def has_work(values: list[str]) -> str:
            rounds, _, handed_out, busy = values
            left = b.op(f"icmp slt i64 {handed_out}, %count")
            work = b.op(f"or i1 {left}, {b.op(f'icmp ne i64 {busy}, 0')}")
            return b.op(f"and i1 {work}, {b.op(f'icmp slt i64 {rounds}, %rounds')}")

        def one_round(values: list[str]) -> list[str]:
            rounds, waited, handed_out, busy = values
            waited, free = self._lanes_to_fill(waited, busy)
            handed_out, fresh = self._refill(handed_out, free)
            b.when(b.op(f"icmp ne i64 {fresh}, 0"), lambda: self._start(start, fresh))
            busy = b.op(f"or i64 {busy}, {fresh}")
            busy = b.op(f"xor i64 {busy}, {self._advance(advance, busy)}")
            return [b.op(f"add i64 {rounds}, 1"), waited, handed_out, busy]

        kept = [b.emit(f"load i64, ptr {b.address(slot)}") for slot in (HANDED_OUT, BUSY)]
        _, _, *kept = b.loop(["i64"] * 4, ["0", "0", *kept], has_work, one_round)
        for slot, value in zip((HANDED_OUT, BUSY), kept, strict=True):
            b.lines.append(f"store i64 {value}, ptr {b.address(slot)}")
        b.define(ENTRY, _ARGUMENTS, "external")

    def _lanes_to_fill(self, waited: str, busy: str) -> tuple[str, str]:
        """The rounds that free lanes have now waited, and a bit for each that waits no more."""
        b = self.b
        free = b.op(f"xor i64 {busy}, {2**b.lanes - 1}")
        due = b.op(f"icmp sge i64 {waited}, {self.task.patience}")
        due = b.op(f"or i1 {due}, {b.op(f'icmp eq i64 {busy}, 0')}")
        content = b.op(f"or i1 {due}, {b.op(f'icmp eq i64 {free}, 0')}")
        waited = b.op(f"select i1 {content}, i64 0, i64 {b.op(f'add i64 {waited}, 1')}")
        return waited, b.op(f"select i1 {due}, i64 {free}, i64 0")

    def _refill(self, handed_out: str, free: str) -> tuple[str, str]:
        """Copy points into free lanes. Gives the new count, and a bit for each lane filled."""
        b = self.b

        def wanted(values: list[str]) -> str:
            left = b.op(f"icmp slt i64 {values[1]}, %count")
            return b.op(f"and i1 {left}, {b.op(f'icmp ne i64 {values[0]}, 0')}")

        def fill(values: list[str]) -> list[str]:
            (lane, others), point = self._lowest(values[0]), values[1]
            b.lines.append(f"store i64 {point}, ptr {self._in_lane(_SERVING, lane)}")
            self._copy(
                self.points.rows,
                lambda row: self._in_table("%points", row, point),
                lambda row: self._in_lane(b.op(f"add i64 {row}, {self.inbox}"), lane),
            )
            return [others, b.op(f"add i64 {point}, 1")]

        unfilled, handed_out = b.loop(["i64"] * 2, [free, handed_out], wanted, fill)
        return handed_out, b.op(f"xor i64 {free}, {unfilled}")

    def _start(self, jaxpr: Any, fresh: str) -> None:
        b = self.b
        b.active = self._flags(fresh)
        point = [
            self._converted(
                Stored(b, shape, FLOAT, self.inbox + span.start), kind_of(np.dtype(dtype))
            )
            for span, shape, dtype in self.points.spans()
        ]
        for memory, new in zip(
            self.state, translate(b, jaxpr, self._common() + point), strict=True
        ):
            memory.assign_in(b.active, new)

    def _advance(self, jaxpr: Any, busy: str) -> str:
        """One round. Gives a bit for each lane that finished."""
        b, size = self.b, len(self.state)
        b.active = self._flags(busy)
        *outputs, done = translate(b, jaxpr, self._common() + [loaded(b, x) for x in self.state])
        finished = b.bits(b.both(b.active, done.at(())))
        b.when(b.op(f"icmp ne i64 {finished}, 0"), lambda: self._deliver(outputs[size:], finished))
        if self.task.advance:
            changed = [
                pair for pair in zip(self.state, outputs, strict=False) if pair[0] != pair[1]
            ]
            # A large array may read the memory of another, so all are computed first.
            apart = [new if is_small(new.shape) else stored_copy(b, new) for _, new in changed]
            for (memory, _), new in zip(changed, apart, strict=True):
                memory.assign(new)
        return finished

    def _deliver(self, results: list[Tensor], finished: str) -> None:
        b = self.b
        for (span, shape, _), result in zip(self.results.spans(), results, strict=True):
            Stored(b, shape, FLOAT, self.outbox + span.start).assign(self._converted(result, FLOAT))

        def empty(values: list[str]) -> list[str]:
            lane, others = self._lowest(values[0])
            point = b.emit(f"load i64, ptr {self._in_lane(_SERVING, lane)}")
            self._copy(
                self.results.rows,
                lambda row: self._in_lane(b.op(f"add i64 {row}, {self.outbox}"), lane),
                lambda row: self._in_table("%results", row, point),
            )
            return [others]

        b.loop(["i64"], [finished], lambda values: b.op(f"icmp ne i64 {values[0]}, 0"), empty)

    def _common(self) -> list[Tensor]:
        b = self.b

        def leaf(first: int, shape: tuple[int, ...], kind: str) -> Tensor:
            element = lambda at: b.look_up("%shared", flat_index(b, shape, at, first), FLOAT)  # noqa: E731
            return self._converted(Formula(shape, FLOAT, element, costly=False), kind)

        return [
            leaf(span.start, shape, kind_of(np.dtype(dtype)))
            for span, shape, dtype in self.shared.spans()
        ]

    def _converted(self, x: Tensor, kind: str) -> Tensor:
        element = lambda at: arithmetic.convert(self.b, x.kind, x.at(at), kind)  # noqa: E731
        return tabulate(self.b, x.shape, kind, element, x.costly)

    def _flags(self, bits: str) -> Value:
        b = self.b
        narrow = b.op(f"trunc i64 {bits} to i{b.lanes}")
        return b.op(f"bitcast i{b.lanes} {narrow} to {b.type(BOOL)}")

    def _lowest(self, bits: str) -> tuple[str, str]:
        """The lane of the lowest bit, and the other bits."""
        b = self.b
        b.module.definitions["cttz"] = "declare i64 @llvm.cttz.i64(i64, i1)"
        lane = b.op(f"call i64 @llvm.cttz.i64(i64 {bits}, i1 true)")
        return lane, b.op(f"and i64 {bits}, {b.op(f'sub i64 {bits}, 1')}")

    def _in_lane(self, slot: int | str, lane: str) -> str:
        return self.b.op(f"getelementptr double, ptr {self.b.address(slot)}, i64 {lane}")

    def _in_table(self, table: str, row: str, point: str) -> str:
        b = self.b
        place = b.op(f"add i64 {b.op(f'mul i64 {row}, %count')}, {point}")
        return b.op(f"getelementptr double, ptr {table}, i64 {place}")

    def _copy(self, rows: int, source: Callable[[str], str], target: Callable[[str], str]) -> None:
        b = self.b

        def one(row: str) -> None:
            value = b.emit(f"load double, ptr {source(row)}")
            b.lines.append(f"store double {value}, ptr {target(row)}")

        b.count(rows, one)
