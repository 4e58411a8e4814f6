"""How to call a user's function, from the names of its arguments."""

import inspect
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from inspect import Parameter
from typing import Any, NamedTuple
from unicodedata import normalize

from sweep._errors import InputError, unknown
from sweep._spec.arrays import Shapes
from sweep._spec.python import unpacking
from sweep._spec.python.arguments import GuardedParameters, Parameters
from sweep._spec.python.order import BUNDLES, Order, is_numeric

_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_STARRED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
_ALL = None
"""In place of one parameter's name: all of them together, as `p`."""


class Convention(NamedTuple):
    leading: str
    """The order of the time and the state: "tu", "ut", "u" alone, or "" if it takes neither."""
    positional: tuple[str | None, ...] = ()
    """The parameters that follow."""
    keywords: tuple[tuple[str, str], ...] = ()
    """Pairs of an argument and its parameter."""
    is_guess: bool = False
    """Whether `p` goes to an argument that has the name of one parameter."""

    @property
    def is_bundled(self) -> bool:
        return _ALL in self.positional

    def arguments(self, t: Any, u: Any, p: Mapping[str, Any]) -> tuple[list[Any], dict[str, Any]]:
        args = [t if letter == "t" else u for letter in self.leading]
        bundle = GuardedParameters if self.is_guess else Parameters
        args += [bundle(p) if name is _ALL else p[name] for name in self.positional]
        return args, {argument: p[name] for argument, name in self.keywords}


class Signature:
    def __init__(
        self,
        function: Callable[..., Any],
        subject: str,
        states: Shapes,
        params: Collection[str],
        is_map: bool,
        may_be_timeless: bool = False,
    ) -> None:
        """`subject` starts a message. A timeless function takes parameters alone."""
        self._subject, self._params = subject, params
        arguments = _arguments_of(function)
        self._code = code = getattr(function, "__code__", None)
        self._mentioned = {*code.co_names, *filter(_is_text, code.co_consts)} if code else set()
        """Its attributes and keys, as in `q.r` or `q["r"]`."""
        positional = [a for a in arguments if a.kind in _POSITIONAL]
        self._starred = {a.kind: a.name for a in arguments if a.kind in _STARRED}
        self._positional_count = len(positional)
        required = [a.name for a in arguments if _is_required(a)]
        self.state_name: str | None = None
        self._order: Order | None = None
        """None if a name shows which argument is the time."""
        if may_be_timeless and (len(required) == 1 or all(map(self._parameter, required))):
            self.leading = ""
        elif len(positional) < 2 and Parameter.VAR_POSITIONAL in self._starred:
            self.leading = "tu"
        else:
            order = Order(positional, code, states, self._parameter, is_map)
            self.leading, is_plain = order.read(subject)
            self._order = None if is_plain else order
            self.state_name = positional[self.leading.index("u")].name
        self._rest = [a for a in arguments if a.kind not in _STARRED][len(self.leading) :]
        self._idle = ""
        """The complaint, if a parameter is out of reach unless the third argument is `p`."""

    def require_plain_time(self, uses_states: bool) -> None:
        """For a function that uses what was taken for the time, where that was only a guess."""
        if self._order is None:
            return
        first, second = (argument.name for argument in self._order.positional[:2])
        as_time, as_state = map(self._order.likeness_to_state, (0, 1))
        doubt = (
            f"{self._subject} does not show which of its first two arguments is the time. "
            "Name the time t, in the first place or the second."
        )
        if self.leading == "ut" or not uses_states or as_time >= max(as_state, 2):
            raise InputError(doubt)
        if as_time >= as_state and not self._takes_bundle():
            warnings.warn(f"{doubt} Here {first} is the time and {second} the state.", stacklevel=2)

    def _parameter(self, argument: str) -> str | None:
        """Python normalises the letters of a name, and `lambda_` stands for `lambda`."""
        for name in (argument, argument.removesuffix("_")):
            if name in self._params:
                return name
        return next((name for name in self._params if normalize("NFKC", name) == argument), None)

    def _unnamed(self) -> list[str]:
        """The declared parameters that no argument names."""
        named = {self._parameter(argument.name) for argument in self._rest}
        return [name for name in self._params if name not in named]

    def _takes_bundle(self) -> bool:
        """Whether the argument after the time and the state can be `p`."""
        if not self._rest:
            return Parameter.VAR_POSITIONAL in self._starred
        first, *others = self._rest
        if first.kind not in _POSITIONAL:
            return False
        if self._parameter(first.name) and first.name not in BUNDLES:
            return not others and not self._mentioned.isdisjoint(self._params)
        if _is_required(first):
            return first.name in BUNDLES or not any(map(_is_required, others))
        if is_numeric(first.default):
            return first.name in BUNDLES and bool(self._unnamed())
        return first.name in BUNDLES or bool(self._unnamed())

    def _may_take_bundle(self) -> bool:
        """Whether an argument with one parameter's name may be `p`, as in `helper(u, q)`."""
        if not (self.leading in ("tu", "u") and self._rest) or self._takes_bundle():
            return False
        first, *others = self._rest
        is_free = first.kind in _POSITIONAL and not is_numeric(first.default)
        return is_free and bool(self._parameter(first.name)) and not any(map(_is_required, others))

    def _takes_names(self) -> bool:
        if not self._rest or not self._takes_bundle():
            return True
        return self._parameter(self._rest[0].name) is not None

    def defaults(self) -> dict[str, Any]:
        """Those of the parameters that only the signature declares."""
        if self._idle or not self._takes_names() or (self._takes_bundle() and self._unnamed()):
            return {}
        return {
            argument.name: argument.default
            for argument in self._rest
            if is_numeric(argument.default) and not self._parameter(argument.name)
        }

    def refuse_idle(self, has_formulas: bool) -> None:
        """A declared parameter that the function cannot see is a slip, unless a formula can."""
        if self._takes_bundle() or self._starred:
            return
        own = {name.lower() for name in self.defaults()}
        for name in self._unnamed():
            if not has_formulas or name.lower() in own:
                error = unknown("argument", name, [argument.name for argument in self._rest])
                complaint = f"{self._subject} does not take the parameter {name}. {error}"
                if name.lower() in own or not self._may_take_bundle():
                    raise InputError(complaint)
                self._idle = self._idle or complaint

    def conventions(self, params: Shapes) -> list[Convention]:
        """The ways that may work, the likeliest first."""
        self._params = params.declared
        # An array r[0] would pass for the first parameter, and a number for no bundle.
        is_array = self._rest and params.declared.get(self._parameter(self._rest[0].name) or "")
        guesses = []
        if self._may_take_bundle() and not is_array:
            _, keywords = self._matched(self._rest[1:])
            guesses.append(Convention(self.leading, (_ALL,), keywords, is_guess=True))
        if self._idle and not guesses:
            raise InputError(self._idle)
        if self._idle:
            return guesses
        found = []
        if self._takes_bundle():
            required = [argument for argument in self._rest[1:] if _is_required(argument)]
            positional, keywords = self._matched(required)
            found.append(Convention(self.leading, (_ALL, *positional), keywords))
        if self._takes_names():
            positional, keywords = self._matched(self._rest)
            if Parameter.VAR_KEYWORD in self._starred:
                keywords += tuple((name, name) for name in self._unnamed())
            elif self._starred and not keywords:
                positional += tuple(self._unnamed())
                self._check_starred(positional)
            goes_first = self._rest and (is_array or not self._unnamed())
            found.insert(0 if goes_first else 1, Convention(self.leading, positional, keywords))
        return found + guesses

    def _check_starred(self, positional: Sequence[str]) -> None:
        """Where the function asks for a parameter by name, `*args` holds `p` and no numbers."""
        if self._code is not None and self._mentioned.isdisjoint(self._params):
            held = [*({"t": "the time", "u": "the state"}[x] for x in self.leading), *positional]
            name = self._starred[Parameter.VAR_POSITIONAL]
            unpacking.check_starred(self._code, name, held[self._positional_count :], self._subject)

    def _matched(
        self, arguments: Sequence[Parameter]
    ) -> tuple[tuple[str, ...], tuple[tuple[str, str], ...]]:
        positional, keywords = [], []
        for argument in arguments:
            name = self._parameter(argument.name)
            if name is None and _is_required(argument):
                raise InputError(
                    f"{self._subject} takes {argument.name}, which has no value. Give it one in "
                    f"params, or a default, as in {argument.name}=1.0."
                )
            in_place = argument.kind in _POSITIONAL and _is_required(argument)
            if name is not None and (in_place or argument.kind is Parameter.POSITIONAL_ONLY):
                positional.append(name)
            elif name is not None:
                keywords.append((argument.name, name))
        return tuple(positional), tuple(keywords)

    @property
    def doubt(self) -> str:
        """What to add to a failure, if an argument that was taken for `p` may be a number."""
        if self._idle:
            return f" {self._idle}"
        if self._takes_names() or (name := self._rest[0].name) in BUNDLES:
            return ""
        return f" If {name} is one parameter, give it a value in params, or a default."


def _arguments_of(function: Callable[..., Any]) -> list[Parameter]:
    try:
        return list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return [Parameter("args", Parameter.VAR_POSITIONAL)]


def _is_required(argument: Parameter) -> bool:
    return argument.default is Parameter.empty and argument.kind not in _STARRED


def _is_text(value: Any) -> bool:
    return isinstance(value, str)
