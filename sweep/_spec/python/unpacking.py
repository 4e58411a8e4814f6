"""Catch `K, r = p` where the order is r, K, by the names that the calling line assigns to."""

import dis
from collections.abc import Sequence
from functools import lru_cache
from types import CodeType, FrameType

from sweep._errors import InputError

_TAKING_APART = ("UNPACK_SEQUENCE", "BINARY_SUBSCR", "BINARY_OP")


def targets(frame: FrameType) -> tuple[str, ...]:
    """The names that will receive the result of the operation that `frame` is in."""
    code, at = frame.f_code, frame.f_lasti
    while dis.opname[code.co_code[at]] == "CACHE":  # where a warmed-up instruction says it is
        at -= 2
    return _targets(code).get(at, ()) if dis.opname[code.co_code[at]] in _TAKING_APART else ()


@lru_cache(maxsize=64)
def _targets(code: CodeType) -> dict[int, tuple[str, ...]]:
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    found = {}
    for i, step in enumerate(steps):
        if step.opname not in _TAKING_APART:
            continue
        count = step.argval if step.opname == "UNPACK_SEQUENCE" else 1
        names: list[str] = []
        for store in steps[i + 1 : i + 1 + count]:
            if not store.opname.startswith(("STORE_FAST", "STORE_DEREF")):
                break
            # From Python 3.13, one instruction may store two names, or store one and load one.
            both = store.argval if isinstance(store.argval, tuple) else (store.argval,)
            names += both[: store.opname.count("STORE")]
        found[step.offset] = tuple(names[:count])
    return found


def check_parameters(given: Sequence[str], declared: Sequence[str], first: int = 0) -> None:
    """`given` receive the parameters from the position `first` on."""
    by_lower = {name.lower(): name for name in declared}
    for name, received in zip(given, declared[first:], strict=False):
        meant = name if name in declared else by_lower.get(name.lower().rstrip("_"), received)
        if meant != received and (name in declared or meant.lower() != received.lower()):
            raise InputError(
                f"{name} would get the value of {received}, since parameters come in the order "
                f"of params: {', '.join(declared)}. Use that order, or write p.{meant}."
            )


def check_states(given: Sequence[str], declared: Sequence[str]) -> None:
    if list(given) != list(declared) and sorted(given) == sorted(declared):
        raise InputError(
            f"it unpacks the states as {', '.join(given)}, but they come in the order of states: "
            f"{', '.join(declared)}. Use one order in both, and for the derivatives."
        )
