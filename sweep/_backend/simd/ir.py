"""Write LLVM's text format, in which each value is a vector with one element for each lane.

A value is the text by which instructions name it. An instruction that was already written is
looked up, not repeated. Memory is one scratch area, cut into slots of eight bytes a lane.
"""

import itertools
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

Value = str
BOOL, INT, FLOAT = "i1", "i64", "double"
FLOATS = (FLOAT, "float")
_SUFFIXES = {FLOAT: "f64", "float": "f32"}
_ATTRIBUTES = 'attributes #0 = { nounwind noinline "min-legal-vector-width"="512" }'


class Unsupported(Exception):
    """The jaxpr has something that this back end cannot translate. The message names it."""


class Constant(str):
    """A value that is known now, and is the same in every lane."""

    number: Any


class Scalar(str):
    """One 64-bit integer for all lanes, such as a loop's counter."""


Index = int | Scalar | Value
"""A position along an axis: known now, shared by the lanes, or each lane's own."""


def literal(number: Any, kind: str) -> str:
    return f"0x{struct.pack('>d', number).hex()}" if kind in FLOATS else str(int(number))


def constant(number: Any, kind: str) -> Constant:
    value = Constant(f"splat ({kind} {literal(number, kind)})")
    value.number = number
    return value


class Module:
    """What the functions of one kernel share."""

    def __init__(self, lanes: int) -> None:
        self.lanes, self.slots = lanes, 0
        self.names = itertools.count()
        self.definitions: dict[str, str] = {}
        self.subroutines: dict[Any, Any] = {}
        self.tables: dict[Any, int] = {}
        """The first slot of each table of `rows`."""

    def reserve(self, slots: int) -> int:
        self.slots += slots
        return self.slots - slots

    def text(self) -> str:
        return "\n".join([*self.definitions.values(), _ATTRIBUTES])


class Builder:
    """The body of one function, whose argument `%scratch` is the scratch area."""

    def __init__(self, module: Module) -> None:
        self.module, self.lanes = module, module.lanes
        self.lines: list[str] = []
        self.block = "entry"
        self.active: Value = constant(True, BOOL)
        """The lanes whose results matter. Loops and branches heed no others."""
        self.uniform: set[Value] = set()
        """Integers and flags that are the same in every lane."""
        self.patched: dict[Value, tuple[Value, Value]] = {}
        """Values that a branch made, each with some lanes and its value outside them."""
        self._known: dict[str, Value] = {}

    def define(self, name: str, arguments: str = "", linkage: str = "internal") -> None:
        head = f"define {linkage} void @{name}(ptr noalias %scratch{arguments}) #0 {{\nentry:"
        self.module.definitions[name] = "\n".join([head, *self.lines, "ret void\n}"])

    def type(self, kind: str) -> str:
        return f"<{self.lanes} x {kind}>"

    def name(self, stem: str = "%v") -> str:
        return f"{stem}{next(self.module.names)}"

    def emit(self, instruction: str) -> Value:
        """An instruction that reads memory, and so may give another value each time."""
        value = f"%v{next(self.module.names)}"
        self.lines.append(f"{value} = {instruction}")
        return value

    def op(self, instruction: str) -> Value:
        if (value := self._known.get(instruction)) is None:
            value = self._known[instruction] = self.emit(instruction)
        return value

    def binary(self, opcode: str, kind: str, x: Value, y: Value) -> Value:
        return self.op(f"{opcode} <{self.lanes} x {kind}> {x}, {y}")

    def cast(self, opcode: str, x: Value, kind: str, to: str) -> Value:
        return self.op(f"{opcode} {self.type(kind)} {x} to {self.type(to)}")

    def intrinsic(self, name: str, kind: str, *operands: Value) -> Value:
        vector = self.type(kind)
        symbol = f"@llvm.{name}.v{self.lanes}{_SUFFIXES.get(kind, kind)}"
        signature = ", ".join([vector] * len(operands))
        self.module.definitions[symbol] = f"declare {vector} {symbol}({signature})"
        return self.op(f"call {vector} {symbol}({', '.join(f'{vector} {x}' for x in operands)})")

    def select(self, flag: Value, kind: str, yes: Value, no: Value) -> Value:
        if isinstance(flag, Constant) or yes == no:
            return yes if yes == no or flag.number else no  # type: ignore[attr-defined]
        vector = self.type(kind)
        return self.op(f"select <{self.lanes} x i1> {flag}, {vector} {yes}, {vector} {no}")

    def both(self, first: Value, second: Value) -> Value:
        if isinstance(first, Constant):
            return second if first.number else first
        return self.binary("and", BOOL, first, second)

    def bits(self, flags: Value) -> str:
        """The flags as one 64-bit integer, with a bit for each lane."""
        packed = self.op(f"bitcast {self.type(BOOL)} {flags} to i{self.lanes}")
        return self.op(f"zext i{self.lanes} {packed} to i64")

    def any(self, flags: Value) -> str:
        return self.op(f"icmp ne i64 {self.bits(flags)}, 0")

    def splat(self, scalar: str, kind: str) -> Value:
        vector = self.type(kind)
        first = self.op(f"insertelement {vector} poison, {kind} {scalar}, i32 0")
        return self.op(
            f"shufflevector {vector} {first}, {vector} poison, {self.type('i32')} zeroinitializer"
        )

    # Indices

    def as_value(self, index: Index) -> Value:
        if isinstance(index, int):
            return constant(index, INT)
        if isinstance(index, Scalar):
            self.uniform.add(index := self.splat(index, INT))
        return index

    def as_index(self, value: Value) -> Index:
        if isinstance(value, Constant):
            return int(value.number)
        if value in self.uniform:
            return Scalar(self.op(f"extractelement {self.type(INT)} {value}, i32 0"))
        return value

    def affine(self, offset: int, terms: Iterable[tuple[int, Index]]) -> Index:
        """`offset` plus the sum of each factor times its index."""
        shared, own = [], []
        for factor, index in terms:
            if isinstance(index, int):
                offset += factor * index
            elif isinstance(index, Scalar):
                shared.append(index if factor == 1 else self.op(f"mul i64 {index}, {factor}"))
            else:
                own.append(self.binary("mul", INT, index, constant(factor, INT)))
        total: Index = offset
        for term in shared:
            total = Scalar(term if total == 0 else self.op(f"add i64 {term}, {total}"))
        for term in own:
            total = self.binary("add", INT, self.as_value(total), term)
        return total

    # Memory

    def address(self, slot: Index) -> str:
        return self.emit(f"getelementptr {self.type(FLOAT)}, ptr %scratch, i64 {slot}")

    def store(self, slot: Index, kind: str, value: Value) -> None:
        if kind == BOOL:  # LLVM would pack them into bits, which no lane could address
            kind, value = INT, self.emit(f"sext {self.type(BOOL)} {value} to {self.type(INT)}")
        self.lines.append(f"store {self.type(kind)} {value}, ptr {self.address(slot)}, align 8")

    def load(self, slot: Index, kind: str) -> Value:
        if kind == BOOL:
            return self.binary("icmp slt", INT, self.load(slot, INT), constant(0, INT))
        if isinstance(slot, int | Scalar):
            return self.emit(f"load {self.type(kind)}, ptr {self.address(slot)}, align 8")
        return self._gather(
            slot, kind, lambda at, lane: f"{kind}, ptr {self.address(at)}, i64 {lane}"
        )

    def look_up(self, table: str, index: Index, kind: str) -> Value:
        """An entry of a global array of constants."""
        if isinstance(index, int | Scalar):
            address = self.op(f"getelementptr {kind}, ptr {table}, i64 {index}")
            return self.splat(self.op(f"load {kind}, ptr {address}"), kind)
        return self._gather(index, kind, lambda at, _: f"{kind}, ptr {table}, i64 {at}")

    def _gather(self, indices: Value, kind: str, element: Callable[[str, int], str]) -> Value:
        value = "poison"
        for lane in range(self.lanes):
            at = self.op(f"extractelement {self.type(INT)} {indices}, i32 {lane}")
            address = self.emit(f"getelementptr {element(at, lane)}")
            scalar = self.emit(f"load {kind}, ptr {address}")
            value = self.op(f"insertelement {self.type(kind)} {value}, {kind} {scalar}, i32 {lane}")
        return value

    def mark(self) -> int:
        """A place to which `at_mark` can add instructions later."""
        if not self.lines or self.lines[-1]:
            self.lines.append("")
        return len(self.lines) - 1

    @contextmanager
    def at_mark(self, mark: int) -> Iterator[None]:
        lines, self.lines = self.lines, [self.lines[mark]]
        yield
        lines[mark], self.lines = "\n".join(self.lines), lines

    # Control flow

    def start_block(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.block = label

    @contextmanager
    def _scope(self) -> Iterator[None]:
        """Code that may be skipped, so that later code cannot use its values."""
        known, active = len(self._known), self.active
        yield
        self.active = active
        while len(self._known) > known:
            self._known.popitem()

    def loop(
        self,
        types: Sequence[str],
        initial: Sequence[str],
        test: Callable[[list[str]], str],
        body: Callable[[list[str]], Sequence[str]],
    ) -> list[str]:
        """While the scalar flag that `test` gives holds, replace the values by `body`'s."""
        before, (head, inside, after) = self.block, (self.name("b") for _ in range(3))
        self.lines.append(f"br label %{head}")
        self.start_block(head)
        values, place = [self.name() for _ in initial], len(self.lines)
        self.lines.append("; the phi instructions")
        self.lines.append(f"br i1 {test(values)}, label %{inside}, label %{after}")
        self.start_block(inside)
        with self._scope():
            following = body(values)
        self.lines[place] = "\n".join(
            f"{value} = phi {kind} [{first}, %{before}], [{later}, %{self.block}]"
            for value, kind, first, later in zip(values, types, initial, following, strict=True)
        )
        self.lines.append(f"br label %{head}")
        self.start_block(after)
        return values

    def count(
        self,
        times: int | str,
        body: Callable[..., Sequence[Value] | None],
        kinds: Sequence[str] = (),
        initial: Sequence[Value] = (),
    ) -> list[Value]:
        """Call `body(i, *values)` for each i below `times`. It returns the next values, if any."""
        return self.loop(
            [INT, *map(self.type, kinds)],
            ["0", *initial],
            lambda values: self.op(f"icmp slt i64 {values[0]}, {times}"),
            lambda values: [
                self.op(f"add i64 {values[0]}, 1"),
                *(body(Scalar(values[0]), *values[1:]) or ()),
            ],
        )[1:]

    def when(
        self,
        test: str,
        body: Callable[[], Sequence[str] | None],
        types: Sequence[str] = (),
        otherwise: Sequence[str] = (),
    ) -> list[str]:
        """The values of `body` if the scalar flag `test` holds. If not, `body` is skipped."""
        before, inside, after = self.block, self.name("b"), self.name("b")
        self.lines.append(f"br i1 {test}, label %{inside}, label %{after}")
        self.start_block(inside)
        with self._scope():
            values = body() or ()
        last = self.block
        self.lines.append(f"br label %{after}")
        self.start_block(after)
        return [
            skipped
            if skipped == taken
            else self.emit(f"phi {kind} [{skipped}, %{before}], [{taken}, %{last}]")
            for kind, skipped, taken in zip(types, otherwise, values, strict=True)
        ]
