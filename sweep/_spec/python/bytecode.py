"""Which names a function gives to the parts of a sequence, as in `S, I = y` or `S = y[0]`.

Its bytecode is read, since it may have no source. The instructions that load, index, unpack and
store are followed on a stack of descriptions. After any other, nothing is known of the stack.
"""

import dis
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from types import CodeType, FrameType
from typing import Any, NamedTuple


class Part(NamedTuple):
    """A sequence, a slice of it, or one of its elements."""

    whole: Hashable
    """A variable and how often it has been assigned, or else the offset of an instruction."""
    keys: tuple[int | slice, ...] = ()
    offset: int | None = None
    """That of the instruction which reaches into the whole."""
    by_index: bool = False

    @property
    def is_element(self) -> bool:
        return bool(self.keys) and isinstance(self.keys[-1], int)

    def of(self, names: Sequence[str]) -> str | None:
        """The element, if the whole holds `names`."""
        found: Any = names
        try:
            for key in self.keys:
                found = found[key]
        except (IndexError, ValueError):
            return None
        return found


class Uses:
    """What one function does with its variables."""

    def __init__(self, code: CodeType) -> None:
        self.elements: list[tuple[str, Part]] = []
        """Each name that is assigned an element."""
        self.read: set[str] = set()
        self.taken_apart: set[Hashable] = set()
        self.attributes: set[tuple[Hashable, str]] = set()
        self._stack: list[Any] = []
        self._assignments: Counter[str] = Counter()
        for step in dis.get_instructions(code):
            if step.is_jump_target:
                self._stack.clear()
            self._follow(step)

    def _pop(self, count: int) -> list[Any]:
        return [self._stack.pop() if self._stack else None for _ in range(count)][::-1]

    def _follow(self, step: dis.Instruction) -> None:
        name, value, stack = step.opname, step.argval, self._stack
        if name.startswith(("LOAD_FAST", "STORE_FAST")) or name.endswith(("_DEREF", "_CLOSURE")):
            # From Python 3.13, one instruction may store or load two variables.
            for i, variable in enumerate(value if isinstance(value, tuple) else [value]):
                (self._store if i < name.count("STORE") else self._load)(variable)
        elif name in ("LOAD_CONST", "LOAD_SMALL_INT"):
            stack.append(_Constant(value))
        elif name == "BUILD_SLICE":
            stack.append(_slice(self._pop(value)))
        elif name == "BINARY_SLICE":
            whole, *ends = self._pop(3)
            stack.append(self._indexed(whole, _slice(ends), step.offset))
        elif name == "BINARY_SUBSCR" or (name == "BINARY_OP" and step.argrepr == "[]"):
            whole, key = self._pop(2)
            stack.append(self._indexed(whole, key, step.offset))
        elif name == "UNPACK_SEQUENCE":
            stack += self._unpacked(self._pop(1)[0], range(value), step.offset)[::-1]
        elif name == "UNPACK_EX":
            after, before = divmod(value, 256)
            keys = [*range(before), slice(before, -after or None), *range(-after, 0)]
            stack += self._unpacked(self._pop(1)[0], keys, step.offset)[::-1]
        elif name == "BUILD_TUPLE":
            stack.append(self._pop(value))
        elif name == "SWAP":
            top = self._pop(value)
            stack += [top[-1], *top[1:-1], top[0]]
        elif name in ("LOAD_ATTR", "LOAD_METHOD"):
            whole = _reached(self._pop(1)[0], step.offset)
            self.attributes.add((whole.whole, value))
            stack.append(whole if value == "values" else None)
        elif name != "EXTENDED_ARG" and not (name in ("PRECALL", "CALL") and step.arg == 0):
            stack.clear()

    def _load(self, variable: str) -> None:
        self.read.add(variable)
        self._stack.append(Part((variable, self._assignments[variable])))

    def _store(self, variable: str) -> None:
        self._assignments[variable] += 1
        (part,) = self._pop(1)
        if isinstance(part, Part) and part.is_element:
            self.elements.append((variable, part))

    def _indexed(self, sequence: Any, key: Any, offset: int) -> Part | None:
        part = _reached(sequence, offset)
        self.taken_apart.add(part.whole)
        if isinstance(key, _Constant) and isinstance(key.value, int | slice):
            return part._replace(keys=(*part.keys, key.value), by_index=True)
        return None

    def _unpacked(self, sequence: Any, keys: Sequence[int | slice], offset: int) -> list[Any]:
        if isinstance(sequence, list) and list(keys) == list(range(len(sequence))):
            return sequence
        part = _reached(sequence, offset)
        self.taken_apart.add(part.whole)
        return [part._replace(keys=(*part.keys, key), by_index=False) for key in keys]


class _Constant(NamedTuple):
    value: Any


def _slice(ends: Sequence[Any]) -> _Constant | None:
    if all(isinstance(end, _Constant) and isinstance(end.value, int | None) for end in ends):
        return _Constant(slice(*(end.value for end in ends)))
    return None


def _reached(sequence: Any, offset: int) -> Part:
    """What the instruction at `offset` reaches into."""
    if not isinstance(sequence, Part) or sequence.is_element:
        return Part(offset, offset=offset)
    return sequence._replace(offset=offset) if sequence.offset is None else sequence


@lru_cache(maxsize=64)
def uses(code: CodeType) -> Uses:
    return Uses(code)


def nested(code: CodeType) -> Iterator[CodeType]:
    """That of each function, class and comprehension inside `code`."""
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from (constant, *nested(constant))


@lru_cache(maxsize=256)
def awaited(code: CodeType) -> frozenset[str]:
    """The names of the errors that `code` may catch. Empty if it has no `except`."""
    names = {name for name in code.co_names if name.endswith(("Error", "Exception", "Warning"))}
    if "suppress" in code.co_names:
        return frozenset(names)
    if dis.opmap["PUSH_EXC_INFO"] not in code.co_code[::2]:
        return frozenset()
    steps = [step.opname for step in dis.get_instructions(code)]
    if ("PUSH_EXC_INFO", "POP_TOP") in pairwise(steps):  # a bare except
        return frozenset({*names, "BaseException"})
    return frozenset(code.co_names if "CHECK_EXC_MATCH" in steps else ())


def is_under_try(frame: FrameType) -> bool:
    return any(start <= frame.f_lasti < end for start, end in _guarded(frame.f_code))


@lru_cache(maxsize=64)
def _guarded(code: CodeType) -> list[tuple[int, int]]:
    entries = dis.Bytecode(code).exception_entries  # type: ignore[attr-defined]
    return [(entry.start, entry.end) for entry in entries]


def argument(name: str) -> Hashable:
    """The whole that an argument is, until its name is assigned something else."""
    return name, 0


def running(frame: FrameType) -> int:
    """The offset of the instruction that `frame` is in."""
    code, offset = frame.f_code.co_code, frame.f_lasti
    while dis.opname[code[offset]] == "CACHE":  # where a warmed-up instruction says it is
        offset -= 2
    return offset
