"""Turn an expression as a paper prints it into one with every `*` written.

All brackets become round, a word that is not declared is cut into declared names, `x(t)` becomes
`x`, a `*` goes between values that stand side by side, and `e^x` becomes `exp(x)`. Whatever has a
second reading is refused: `a/2x`, `e^-kt` and `K[1]`. `x(t - tau)` is a delay, and never a product.
An expression that needs none of this comes back untouched.
"""

import re
from dataclasses import dataclass
from typing import NamedTuple

from sweep._errors import unknown
from sweep._spec.delays import DISTRIBUTED, NEUTRAL
from sweep._spec.text.brackets import NO_SPACE, Refused, outline, with_round_brackets
from sweep._spec.text.expressions import FUNCTIONS, MAX_LENGTH, TOKEN, refusal, untypeset
from sweep._spec.text.vocabulary import EULER, POWERS, Vocabulary

_NOISE = re.compile(
    r"d[WB](?:_?[0-9t]|_\w)?|rand[nu]?|ran|random|r?norm|normal|gauss|wiener|noise|poisson"
)
_HOW_TO_WRITE_NOISE = (
    'Write noise as dx = (...) dt + sigma x dW, or under the key noise = { x = "sigma*x" }.'
    " Jump noise is not supported."
)
_DELAY = re.compile(r"delay|lag|lagvalue|past")
_INTEGRAL = re.compile(r"[iI]nt|[iI]ntegral|[iI]ntegrate|quad|conv|convolve")
_EARLIER_SLOPE = re.compile(r"\w'\s*\(\s*t\s*-")
_SPACE = re.compile(r"(?i:lapl?(ac(e|ian))?|nabla2?|del2|div|grad|caputo)|\w+_(xx|yy)")


class _Token(NamedTuple):
    kind: str
    text: str
    gap: str
    """The space before it."""

    @property
    def ends_value(self) -> bool:
        return self.kind in ("number", "name", "unknown", "applied") or self.text == ")"


@dataclass
class _Bracket:
    """What has been read of the term in hand, within one pair of brackets."""

    start: int = 0
    before: _Token | None = None
    """The factor that stands before the bracket with no operator."""
    of_function: bool = False
    has_time: bool = False
    dividing: bool = False
    base: _Token | None = None
    """Set while an exponent is being read."""
    signed: bool = False


def explicit(text: str, where: str, names: Vocabulary, splits: dict[str, str]) -> str:
    """`splits` gains each word that was cut, with its product, and an e that was Euler's."""
    if len(text) > MAX_LENGTH:
        return text
    try:
        tokens = _tokens(with_round_brackets(untypeset(text), names))
        if _EARLIER_SLOPE.search(plain := untypeset(text)) or "∫" in plain:
            raise Refused(DISTRIBUTED if "∫" in plain else NEUTRAL)
        if any(token.kind == "other" for token in tokens):
            return _joined(tokens)  # for the parser to refuse
        named = _with_delays(_without_arguments(_cut(tokens, names, splits), names), names)
        written = _joined(_with_exponentials(_with_products(named, names), names, splits))
    except Refused as problem:
        raise refusal(text, where, str(problem)) from None
    if written == untypeset(text).rstrip():
        return text
    for word in (token.text for token in tokens if "a" in names.declared):
        if word[0] == "a" and {word, word[1:]} <= FUNCTIONS.keys():
            choice = f"a*{word[1:]} or arc{word[1:]}"
            raise refusal(text, where, f"{word} has two readings. Write {choice}.")
    return written


def names_in(text: str, names: Vocabulary) -> set[str]:
    """Those that `text` may use. A word counts whole and cut, since a table may yet declare it."""
    try:
        tokens = _tokens(with_round_brackets(untypeset(text[:MAX_LENGTH]), names))
    except Refused:
        tokens = _tokens(text[:MAX_LENGTH])
    found: set[str] = set()
    for token, following in _with_following(_without_arguments(tokens, names)):
        if token.kind == "name" and not (following == "(" and token.text in FUNCTIONS):
            stems = {token.text, token.text.removesuffix(EULER * (following in POWERS))} - {""}
            readings = names.readings(token.text, following)
            found.update([token.text], *readings or [tuple(map(names.coefficient, stems))])
    return found


def _tokens(text: str) -> list[_Token]:
    tokens, end = [], 0
    for match in TOKEN.finditer(text):
        tokens.append(_Token(str(match.lastgroup), match[0], text[end : match.start()]))
        end = match.end()
    return tokens


def _joined(tokens: list[_Token]) -> str:
    return "".join(token.gap + token.text for token in tokens)


def _with_following(tokens: list[_Token]) -> list[tuple[_Token, str]]:
    return list(zip(tokens, [*(token.text for token in tokens[1:]), ""], strict=False))


def _cut(tokens: list[_Token], names: Vocabulary, splits: dict[str, str]) -> list[_Token]:
    """With each word as the names in it. Functions and undeclared words get kinds of their own."""
    result = []
    for token, following in _with_following(tokens):
        if token.kind != "name":
            result.append(token)
            continue
        readings = names.readings(token.text, following)
        if len(readings) > 1:
            first, second = ("*".join(reading) for reading in readings[:2])
            raise Refused(f"{token.text} may be {first} or {second}. Write products with *.")
        if not readings:
            _refuse_by_name(token.text)
            result.append(token._replace(kind="unknown"))
            continue
        if len(readings[0]) > 1:
            splits[token.text] = "*".join(readings[0])
        result += [_Token("name", name, token.gap * (not i)) for i, name in enumerate(readings[0])]
        if following == "(" and readings[0][-1] in FUNCTIONS:
            result[-1] = result[-1]._replace(kind="function")
    return result


def _refuse_by_name(word: str) -> None:
    if _SPACE.fullmatch(word):
        raise Refused(f"{word} has no value. {NO_SPACE}")
    if _NOISE.fullmatch(word):
        raise Refused(f"{word} has no value. {_HOW_TO_WRITE_NOISE}")
    if _DELAY.fullmatch(word):
        raise Refused(f"write a delay as x(t - tau). Leave {word} out, or give it a value.")
    if _INTEGRAL.fullmatch(word):
        raise Refused(DISTRIBUTED)


def _without_arguments(tokens: list[_Token], names: Vocabulary) -> list[_Token]:
    """`x(t)` and `x^2(t)` lose their brackets, as does `f(x)` where it is defined so."""
    result: list[_Token] = []
    times = [
        ["(", clock, ")"] for clock in names.clocks if clock != "t" or "t" not in names.declared
    ]
    for token in tokens:
        result.append(token)
        if token.text != ")" or len(result) < 4:
            continue
        powered = len(result) > 5 and result[-5].text == "^" and result[-4].kind == "number"
        owner = result[-6 if powered else -4]
        is_function = owner.kind == "function" or owner.text in names.arguments
        if [t.text for t in result[-3:]] in times and names.varies(owner.text) and not is_function:
            del result[-3:]
        elif names.arguments:
            start = len(result) - 2
            while start > 0 and (result[start].kind == "name" or result[start].text == ","):
                start -= 1
            inner = "".join(t.text for t in result[start + 1 : -1]).split(",")
            opened = start > 0 and result[start].text == "("
            if opened and names.arguments.get(result[start - 1].text) == inner:
                del result[start:]
                result[-1] = result[-1]._replace(kind="applied")
    return result


def _with_delays(tokens: list[_Token], names: Vocabulary) -> list[_Token]:
    """A state or a definition before a bracket that holds the time is a function of that time."""
    tokens, opened = list(tokens), list[tuple[int, list[int]]]()
    for i, token in enumerate(tokens):
        if token.text == "(":
            opened.append((i, []))
        elif token.text in names.clocks and opened and "t" not in names.declared:
            opened[-1][1].append(i)
        elif token.text == ")" and opened:
            start, clocks = opened.pop()
            owner = tokens[max(start - 1, 0)]
            is_timed = all(each in names.clocks for each in names.arguments.get(owner.text, ()))
            if clocks and owner.kind == "name" and names.varies(owner.text) and is_timed:
                tokens[start - 1] = owner._replace(kind="function")
                for k in clocks:
                    tokens[k] = tokens[k]._replace(kind="name", text="t")
            elif owner.kind != "function" and opened:
                opened[-1][1].extend(clocks)
    return tokens


def _with_products(tokens: list[_Token], names: Vocabulary) -> list[_Token]:
    result: list[_Token] = []
    brackets, previous = [_Bracket()], _Token("symbol", "(", "")
    for i, token in enumerate(tokens):
        here = brackets[-1]
        if token.kind == "unknown" and (after := tokens[i + 1 : i + 4]) and after[0].text == "(":
            raise Refused(_not_a_function(token.text, _joined(after), names))
        ended = previous.ends_value
        is_product = ended and (token.kind != "symbol" or token.text == "(")
        if is_product:
            _check_product(previous, token, here, names)
            result += [_Token("symbol", "*", ""), token._replace(gap="")]
        else:
            result.append(token)
        if token.text == "(":
            # In x^2(t - tau), the bracket belongs to x.
            before = (here.base or previous) if is_product else None
            brackets.append(_Bracket(i, before, previous.kind == "function"))
        elif token.text == ")" and len(brackets) > 1:
            _check_bracket(brackets.pop(), tokens, i, names)
            brackets[-1].has_time |= here.has_time and not here.of_function
        elif token.kind == "symbol":
            _note_operator(here, token.text, previous if ended else None)
        here.has_time |= token.text in names.clocks
        if is_product:
            here.base = None
        previous = token
    return result


def _note_operator(here: _Bracket, operator: str, operand: _Token | None) -> None:
    if operand is None:
        here.signed = True
    elif operator in POWERS:
        here.base, here.signed = operand, False
    else:
        here.base, here.dividing = None, operator in "/%"


def _check_product(left: _Token, right: _Token, here: _Bracket, names: Vocabulary) -> None:
    for word in (token.text for token in (left, right) if token.kind == "unknown"):
        if word in FUNCTIONS:
            raise Refused(f"{word} needs brackets, as in {word}(x).")
        if word not in names.clocks:
            error = unknown("name", word, sorted(names.declared)[:200])
            raise Refused(f"an operator is missing beside {word!r}, or it has no value. {error}")
    if right.kind == "number":
        raise Refused(f"an operator is missing before {right.text!r}. Write products with *.")
    if here.dividing:
        raise Refused(
            f"{right.text!r} may be above or below the / before it. Write a/(b*c) or a/b*c."
        )
    if here.base and not _ends_exponent(here.base, here.signed, left, bool(right.gap)):
        raise Refused(f"{right.text!r} may be in the exponent or not. Write a^(b*c) or a^b*c.")
    letters = names.declared & set(left.text)
    if left.kind == "number" and letters & {"e", "E"}:
        raise Refused(f"the {min(letters)} in {left.text} may be a name. Write products with *.")


def _ends_exponent(base: _Token, signed: bool, exponent: _Token, gap: bool) -> bool:
    """`x^2y` and `x^n y` are clear, where `e^2x`, `x^ny` and `x^-k t` are not."""
    is_number = exponent.kind == "number"
    if signed or exponent.text == ")":
        return not signed
    if base.kind == "number" or base.text == "e":
        return is_number and gap and base.text != "e"
    return is_number or gap


def _check_bracket(bracket: _Bracket, tokens: list[_Token], end: int, names: Vocabulary) -> None:
    """Refuse a bracket that may be an argument of what stands before it."""
    if (owner := bracket.before) is None or owner.kind == "number":
        return
    is_applied = owner.text in names.arguments and owner.kind != "applied"
    is_delay = bracket.has_time and (names.varies(owner.text) or owner.text == ")")
    is_call = end - bracket.start == 2 and tokens[bracket.start - 1] == owner and owner.text != ")"
    if not (is_applied or is_delay or is_call):
        return
    shown = (owner.text + _joined(tokens[bracket.start : end + 1]))[:40]
    if is_delay:
        raise Refused(f"{shown} may be a delay. Write that as x(t - tau), or a product with *.")
    if is_applied:
        defined = f"{owner.text}({', '.join(names.arguments[owner.text])})"
        raise Refused(f"{defined} cannot be used as {shown}. Give that a definition of its own.")
    raise Refused(f"{owner.text} is not a function. If {shown} is a product, add a *.")


def _with_exponentials(
    tokens: list[_Token], names: Vocabulary, splits: dict[str, str]
) -> list[_Token]:
    """With exp(x) for e^x, unless e is declared. Every product must have its * already."""
    for i, (token, following) in reversed(list(enumerate(_with_following(tokens)))):
        if token[:2] == ("name", EULER) and following in POWERS and EULER not in names.declared:
            end = _end_of_exponent(tokens, i + 2)
            inside, after = _joined(tokens[i + 2 : end]).strip(), _joined(tokens[end : end + 1])
            if inside.startswith("-") and after.strip() in ("*", "/"):
                raise Refused(f"the exponent may run on after e^{inside}. Put it in brackets.")
            is_wrapped = outline("".join(each.text[0] for each in tokens[i + 2 : end])) == "()"
            call = _Token("name", f"exp{inside}" if is_wrapped else f"exp({inside})", token.gap)
            tokens[i:end], splits[EULER] = [call], "exp(1)"
    return tokens


def _end_of_exponent(tokens: list[_Token], start: int) -> int:
    """It runs to the first operator after a value that is no power, as in e^-x^2 + 1."""
    depth = 0
    for i in range(start, len(tokens)):
        token = tokens[i]
        is_operator = token.kind == "symbol" and token.text not in ("(", *POWERS)
        if not depth and is_operator and (token.text == ")" or tokens[i - 1].ends_value):
            return i
        depth += (token.text == "(") - (token.text == ")")
    return len(tokens)


def _not_a_function(word: str, bracket: str, names: Vocabulary) -> str:
    if bracket.replace(" ", "").strip("()") in names.clocks:
        return f"{word}{bracket} has no definition. Give it one. {_HOW_TO_WRITE_NOISE}"
    error = unknown("function", word, FUNCTIONS)
    return f"if {word}(...) is a product, give {word} a value under params. {error}"
