"""Equations in differentials, as in `dx = x (r - x) dt + sigma x dW1`.

Each term must have one differential as a factor, or one bracket of such terms. What multiplies `dt`
is the drift, and what multiplies `dW1` is the noise from the process W1.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple
from unicodedata import normalize

from sweep._spec.noise import NO_JUMPS
from sweep._spec.text.brackets import Refused, is_balanced
from sweep._spec.text.expressions import (
    FUNCTIONS,
    MAX_DEPTH,
    MAX_LENGTH,
    NAME,
    NUMBER,
    refusal,
    untypeset,
)

_LEFT = re.compile(rf"d ?({NAME.pattern}?)(?:_t|ₜ|_\{{t\}}|\(t\))?")
_DIFFERENTIAL = re.compile(
    r"d(?:t|(?P<letter>[WB])(?P<index>_?\{\w+\}|_\w+|[0-9₀-₉]*))(?:_t|[tₜ]|\(t\))?(?!\w)"
)
_JUMP = re.compile(r"d[NJLP](?:_?[0-9t]|\(t\))?(?!\w)|Ñ|[Pp]oisson")
_PIECE = re.compile(rf"{NAME.pattern}|{NUMBER}|\*\*|\S")
_CIRCLES, _TIME = "∘○◦", "t"
_MARK = "\0"
"""Stands for a differential, whose name follows it."""


class Differential(NamedTuple):
    state: str
    drift: str
    noise: dict[str, str]
    """By process."""
    has_circle: bool
    """Whether it has Stratonovich's `∘ dW`."""


def find(
    pairs: Sequence[tuple[str, Any]], declared: Collection[str], has_others: bool
) -> dict[str, Differential]:
    """The statements that are in differentials, by their left sides.

    Beside other equations, `dx = v*dt` is a definition, unless some statement has a `dW` too.
    """
    lefts = {left: match[1] for left, _ in pairs if (match := _LEFT.fullmatch(left.strip()))}
    names = {*declared, *lefts.values(), *(left for left, _ in pairs if left not in lefts)}
    marked = {
        left: (right, _marked(untypeset(right), names))
        for left, right in pairs
        if left in lefts and isinstance(right, str) and len(right) <= MAX_LENGTH
    }
    found = {name for _, text in marked.values() for name in _names_in(text)}
    if has_others and found <= {_TIME}:
        return {}
    read: dict[str, Differential] = {}
    for left, (given, text) in marked.items():
        try:
            read |= {left: _read(lefts[left], text)} if _MARK in text else {}
        except Refused as problem:
            raise refusal(given, f"the equation for {lefts[left]}", str(problem)) from None
    return read


def _marked(text: str, names: Collection[str]) -> str:
    def mark(match: re.Match[str]) -> str:
        stem = re.split(r"\W", text[: match.start()])[-1]
        index = re.sub(r"[_{}]", "", normalize("NFKC", match["index"] or "")).removesuffix(_TIME)
        name = match["letter"] + index if match["letter"] else _TIME
        # With a state B, dB is the product d*B.
        is_taken = stem + match[0] in names or (name != _TIME and name in names)
        return match[0] if is_taken else f" {_MARK}{name} "

    return _DIFFERENTIAL.sub(mark, text.replace(_MARK, "?"))


def _names_in(text: str) -> list[str]:
    return list(dict.fromkeys(re.findall(rf"{_MARK}(\w+)", text)))


def _read(state: str, text: str) -> Differential:
    if not is_balanced(text):
        raise Refused("look for an unmatched bracket.")
    plain = re.sub(rf"[{_CIRCLES}]\s*(?={_MARK})", " ", text)
    factors = _factors(plain, 0)
    return Differential(state, factors.pop(_TIME, "0"), factors, plain != text)


def _factors(text: str, depth: int) -> dict[str, str]:
    """What multiplies each differential in a sum."""
    if depth > MAX_DEPTH:
        raise Refused(f"its brackets are over {MAX_DEPTH} deep.")
    sums: dict[str, str] = {}
    for term in _terms(text):
        for name, factor in _factors_of_term(term, depth).items():
            sums[name] = f"{sums.get(name, '')} {factor}"
    return {name: " ".join(total.split()).removeprefix("+").strip() for name, total in sums.items()}


def _factors_of_term(term: str, depth: int) -> dict[str, str]:
    holders = [span for span in _outermost(term) if _MARK in term[span]]
    if not holders:
        hint = NO_JUMPS if _JUMP.search(term) else "Put the drift in brackets before its dt."
        raise Refused(f"the term {term.strip()[:40]!r} has no dt or dW. {hint}")
    span = holders[0]
    before, held, after = term[: span.start].rstrip(), term[span], term[span.stop :].lstrip()
    is_inside = before.endswith(("/", "^", "**", "%")) or after.startswith(("^", "**", "%"))
    is_argument = held[0] != _MARK and re.split(r"\W", before)[-1] in FUNCTIONS
    if len(holders) > 1 or is_inside or is_argument:
        raise Refused("each term must be a product with one dt or one dW as a factor.")
    if held[0] != _MARK:
        inner = _factors(held[1:-1], depth + 1)
        # With a *, since x(r) would look like a function.
        joint = "*" * (before.strip() not in ("", "+", "-") and not before.endswith("*"))
        return {name: f"{before}{joint}({factor}){after}" for name, factor in inner.items()}
    before = before.removesuffix("*").rstrip()
    if before.strip() in ("", "+", "-"):
        rest = after.removeprefix("*")
        return {held[1:]: before + "1" * (not rest or rest[0] == "/") + rest}
    return {held[1:]: before + "*" * (bool(after) and after[0] not in "*/") + after}


def _outermost(text: str) -> Iterator[slice]:
    """The places of the numbers, names, operators, differentials and whole brackets."""
    depth = start = 0
    for match in re.finditer(rf"{_MARK}\w+|{_PIECE.pattern}", text):
        start = start if depth else match.start()
        depth += (match[0] in ("(", "[", "{")) - (match[0] in (")", "]", "}"))
        if not depth:
            yield slice(start, match.end())


def _terms(text: str) -> Iterator[str]:
    """Each with its sign."""
    start, previous = 0, "+"
    for span in _outermost(text):
        if text[span] in ("+", "-") and previous not in ("+", "-", "*", "/", "^", "**", "%"):
            yield text[start : span.start]
            start = span.start
        previous = text[span]
    yield text[start:]
