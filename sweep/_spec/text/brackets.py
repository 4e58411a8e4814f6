"""Square and curly brackets, which may hold a subscript or may group terms as round ones do."""

import re

from sweep._spec.text.expressions import FUNCTIONS
from sweep._spec.text.vocabulary import Vocabulary

_CLOSING = {"(": ")", "[": "]", "{": "}"}
_ROUND = str.maketrans("[]{}", "()()")
_SUBSCRIPT = re.compile(r"(?<=\w)(?:_\{([^{}]*)\}|_\(([^()]*)\)|\[([^\[\]]*)\])")
_ONE_INDEX = r"(?:-?[0-9]+|(?:[0-9]\*?)?[i-nt](?:[-+][0-9]+)?)"
_INDEX = re.compile(rf"{_ONE_INDEX}(?:,{_ONE_INDEX})*")
_LOOK_BACK = 1 + max(map(len, FUNCTIONS))
_POSITIVE_PART = re.compile(r"\]\s*\^\s*\+")
NO_SPACE = (
    "Partial differential equations are not solved. To map where Turing patterns arise, keep the "
    'reactions alone, add diffusion = { x = "d1", y = "d2" }, and ask for the measure turing.'
)


class Refused(Exception):
    """Says what is wrong with an expression, for a caller who knows which one it is."""


def with_round_brackets(text: str, names: Vocabulary) -> str:
    """`x[n]` and `x_{n}` become `x(n)`, `r_{0}` becomes `r_0`, and `x[1 - x]` is `x(1 - x)`."""

    def subscript(match: re.Match[str]) -> str:
        inner = "".join(match[match.lastindex or 0].split())
        before = text[max(match.start() - _LOOK_BACK, 0) : match.start()]
        if inner in names.indices:
            return f"({inner})"
        if match[3] is not None and not _is_index(before, inner, names):
            return match[0]
        if inner[:1] in names.clocks and inner[1:2] in ("-", "+"):
            return f"({inner})"
        if match[3] is not None:
            raise Refused(
                f"the index {match[0][:40]} has no meaning here. Give each element a name, such "
                "as K_1. If it is a product, add a *."
            )
        return f"_{inner} " if match[1] and inner.isalnum() else match[0]

    plain = _SUBSCRIPT.sub(subscript, text)
    if _POSITIVE_PART.search(plain):
        raise Refused("for the positive part of a bracket, write max(0, ...).")
    if re.search(r"[\[\]{}]", plain) and not is_balanced(plain):
        raise Refused("look for an unmatched bracket, or one that is closed by another kind.")
    return plain.translate(_ROUND)


def _is_index(before: str, inner: str, names: Vocabulary) -> bool:
    """As in K[1], A[i,j] and x[n-1], but not in exp[2], x[t] or r[n - 1] with a state n."""
    if not _INDEX.fullmatch(inner) or inner == "t" or set(inner) & set(names.states):
        return False
    word = re.split(r"\W", before)[-1]
    return not (word.isdigit() or word in FUNCTIONS)


def is_balanced(text: str) -> bool:
    """Whether each bracket is closed by one of its own kind."""
    awaited = []
    for bracket in re.findall(r"[()\[\]{}]", text):
        if bracket in _CLOSING:
            awaited.append(_CLOSING[bracket])
        elif not awaited or awaited.pop() != bracket:
            return False
    return not awaited


def unwrapped(text: str) -> str:
    return text[1:-1].strip() if outline(text) == "()" else text


def outline(text: str) -> str:
    """Without its spaces, and with its brackets empty."""
    depth, kept = 0, []
    for character in "".join(text.translate(_ROUND).split()):
        depth -= character == ")"
        kept += [character] * (depth <= 0)
        depth += character == "("
    return "".join(kept)
