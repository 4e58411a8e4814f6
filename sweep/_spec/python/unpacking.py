"""Catch `K, r = p` where the order is r, K, by the names that a function gives to the parts.

The names for one sequence are judged together, so `S = y[0]` and `I = y[1]` count as `S, I = y`.
A function may also have names of its own that overlap the model's, as `y, v = u` for x and y.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from functools import lru_cache
from types import CodeType, FrameType
from typing import NamedTuple
from unicodedata import normalize

from sweep._errors import InputError
from sweep._spec.python import bytecode

_ANY_VARIABLE = {*"uvwxyz"}


class Naming(NamedTuple):
    name: str
    meant: str | None
    """The state or parameter that is called so."""
    received: str
    part: bytecode.Part


def _meant(name: str, declared: Sequence[str]) -> str | None:
    for spelling in (str, lambda text: normalize("NFKC", text).strip("_").casefold()):
        if len(found := [one for one in declared if spelling(one) == spelling(name)]) == 1:
            return found[0]
    return None


def _misplaced(namings: Collection[Naming], kind: str) -> list[Naming]:
    """Those that are plainly wrong, among the names for one sequence."""
    last = {one.name: one.received for one in namings}
    reused = {one.name for one in namings if one.received != last[one.name]}
    namings = [one for one in namings if one.name not in reused and one.name.strip("_")]
    wrong = [one for one in namings if one.meant not in (None, one.received)]
    exact = [one for one in wrong if one.name == one.meant]
    if kind == "parameter" and exact:
        return exact
    if all(one.meant for one in namings):
        is_plain = len(wrong) > 1 or any(one.name not in _ANY_VARIABLE for one in exact)
        return wrong if is_plain else []
    # Beside names of the function's own, only those that have taken one another's places.
    for _ in range(len(wrong)):
        received = {one.received for one in wrong}
        wrong = [one for one in wrong if one.meant in received]
    return wrong


@lru_cache(maxsize=64)
def _swaps(code: CodeType, declared: tuple[str, ...], kind: str) -> list[Naming]:
    """For each sequence that `code` takes apart, supposing that it holds `declared`."""
    sequences: dict[Hashable, list[Naming]] = defaultdict(list)
    for name, part in bytecode.uses(code).elements:
        if received := part.of(declared):
            sequences[part.whole].append(Naming(name, _meant(name, declared), received, part))
    return [one for namings in sequences.values() for one in _misplaced(namings, kind)]


def _complaint(swap: Naming, declared: Sequence[str], kind: str) -> str:
    start, order = f"{swap.name} would get the value of {swap.received}", ", ".join(declared)
    if kind == "state":
        return (
            f"{start}, since states come in the order of states: {order}. Use one order in both, "
            "and for the derivatives."
        )
    return f"{start}, since parameters come in the order of params: {order}. Use that order"


def check(frame: FrameType, declared: Collection[str], kind: str) -> None:
    """`frame` is reaching into the states or the parameters, as `kind` says."""
    order = tuple(declared)
    for swap in _swaps(frame.f_code, order, kind):
        if swap.part.offset == bytecode.running(frame):
            remedy = f", or write p.{swap.meant}." * (kind == "parameter")
            raise InputError(_complaint(swap, order, kind) + remedy)


def check_starred(code: CodeType, argument: str, declared: Sequence[str], subject: str) -> None:
    """`*argument` holds the parameters, in a plain tuple that cannot check itself."""
    for swap in _swaps(code, tuple(declared), "parameter"):
        if swap.part.whole == bytecode.argument(argument):
            raise InputError(
                f"{subject} takes *{argument} apart so that "
                f"{_complaint(swap, declared, 'parameter')}, or take the parameters by name."
            )


def given_by_index(frame: FrameType) -> list[str]:
    """The names that receive the element which `frame` is indexing."""
    offset, elements = bytecode.running(frame), bytecode.uses(frame.f_code).elements
    return [name for name, part in elements if part.offset == offset and part.by_index]
