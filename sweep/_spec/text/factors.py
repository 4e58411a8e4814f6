"""A factor before a derivative, as in `s dx/dt = f`, which is moved to the other side."""

import re
from collections.abc import Callable

from sweep._spec.text.brackets import is_balanced, outline, unwrapped
from sweep._spec.text.expressions import NAME, NUMBER, untypeset

_LONGEST_LEFT = 200
_BEFORE_DERIVATIVE = re.compile(rf"(?<=[\s*)\]}}])|(?=[(\[{{])|^[-+]|^[-+]?{NUMBER}")
_GLUED = re.compile(r"(?<!\w)[^\Wd]+(?=d[^\Wd]+(?:\(t\))?/dt$)")
"""The C of Cdv/dt. With a second d, there would be two places to cut."""
_RECIPROCAL = re.compile(rf"1/{NAME.pattern}(?:\(t\))?")


def split_factor(left: str, is_derivative: Callable[[str], bool]) -> tuple[str, str]:
    """The `s` and the `dx/dt` of `s dx/dt`. With no such factor, nothing and `left`."""
    text = untypeset(left).strip()
    if len(text) > _LONGEST_LEFT:
        return "", left
    cuts = {match.end() for form in (_BEFORE_DERIVATIVE, _GLUED) for match in form.finditer(text)}
    for cut in sorted(cuts, reverse=True):
        factor, rest = text[:cut].strip().removesuffix("*").strip(), unwrapped(text[cut:].strip())
        # In `d delta/dt`, the d is the derivative's own.
        is_own_d = text[:cut].strip() == "d" and not re.match(r"d\w\b", rest)
        if factor and not is_own_d and is_derivative(rest) and _is_product(factor):
            return factor + "1" * (factor in "+-"), rest
    return "", left


def divided(right: str, factor: str) -> str:
    """A rate per head is multiplied out, since a division by 1/N has no slope at N = 0."""
    factor = unwrapped(factor)
    if _RECIPROCAL.fullmatch(re.sub(r"\s*/\s*", "/", factor)) or outline(factor) == "1/()":
        return f"{factor.partition('/')[2].strip()}*({right})"
    return f"({right})/({factor})"


def _is_product(factor: str) -> bool:
    """In `a + b dx/dt`, not all that stands before the derivative multiplies it."""
    terms = re.sub(NUMBER, "1", outline(factor)).replace("^-", "^")
    return is_balanced(factor) and not re.search(r".[-+]|[<>,]|[*/^]$", terms)
