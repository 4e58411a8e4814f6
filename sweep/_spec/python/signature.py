"""How to call a user's function, from the names of its arguments."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from inspect import Parameter
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from sweep._errors import InputError, unknown
from sweep._spec.arrays import Shapes
from sweep._spec.python.arguments import Parameters

_TIMES = ("t", "time", "_t", "t_", "_time")
_PERHAPS_TIMES = ("_", "__", "T", "tt", "t0", "ts", "tau", "τ", "times", "tspan", "t_span", "day")
_VECTORS = ("u", "y", "x", "z", "n", "v", "w", "y0", "x0", "state", "states", "vars", "pop")
_BUNDLES = ("p", "_p", "_", "args", "params", "pars", "parms", "parameters")
_POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
_STARRED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
_ALL = None
"""In place of one parameter's name: all of them together, as `p`."""


class Convention(NamedTuple):
    leading: str
    """The order of the time and the state: "tu", "ut", or "" if it takes neither."""
    positional: tuple[str | None, ...] = ()
    """The parameters that follow."""
    keywords: tuple[tuple[str, str], ...] = ()
    """Pairs of an argument and its parameter."""

    @property
    def is_bundled(self) -> bool:
        return _ALL in self.positional

    def arguments(self, t: Any, u: Any, p: Mapping[str, Any]) -> tuple[list[Any], dict[str, Any]]:
        args = [t if letter == "t" else u for letter in self.leading]
        args += [Parameters(p) if name is _ALL else p[name] for name in self.positional]
        return args, {argument: p[name] for argument, name in self.keywords}


class Signature:
    def __init__(
        self,
        function: Callable[..., Any],
        subject: str,
        states: Shapes,
        params: Collection[str],
        may_be_timeless: bool = False,
    ) -> None:
        """`subject` starts a message. A timeless function takes parameters alone."""
        self._subject, self._params = subject, params
        arguments = _arguments_of(function)
        code = getattr(function, "__code__", None)
        self._mentioned = {*code.co_names, *filter(_is_text, code.co_consts)} if code else set()
        """Its attributes and keys, as in `q.r` or `q["r"]`."""
        positional = [a for a in arguments if a.kind in _POSITIONAL]
        self._starred = {a.kind for a in arguments if a.kind in _STARRED}
        required = [a.name for a in arguments if _is_required(a)]
        self.state_name: str | None = None
        self.order_is_plain = True
        """Whether a name shows which argument is the time."""
        if may_be_timeless and (len(required) == 1 or all(map(self._parameter, required))):
            self.leading = ""
        elif len(positional) < 2 and Parameter.VAR_POSITIONAL in self._starred:
            self.leading = "tu"
        else:
            self.leading = self._order(positional, states)
            self.state_name = positional[self.leading.index("u")].name
        self._rest = [a for a in arguments if a.kind not in _STARRED][len(self.leading) :]

    def _order(self, positional: Sequence[Parameter], states: Shapes) -> str:
        def likeness_to_time(name: str) -> int:
            if name in _TIMES:
                return 2
            if name in states.declared:
                return -1
            return 1 if name in _PERHAPS_TIMES else -(name.lower() in _VECTORS)

        def second_is_parameter(first_score: int) -> bool:
            is_named = self._parameter(names[1]) or names[1] in _BUNDLES
            return _is_numeric(positional[1].default) or bool(
                is_named and (len(names) == 2 or first_score < 0)
            )

        names = [argument.name for argument in positional]
        scores = [likeness_to_time(name) for name in names[:2]]
        if len(names) < 2 or (max(scores) <= 0 and second_is_parameter(scores[0])):
            raise InputError(
                f"{self._subject} takes ({', '.join(names)}). It must take three arguments, "
                "(t, u, p), or the time and the state and then its parameters by name."
            )
        self.order_is_plain = max(scores) > 0
        return "ut" if scores[1] > scores[0] and scores[1] >= 0 else "tu"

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
        if self._parameter(first.name) and first.name not in _BUNDLES:
            return not others and not self._mentioned.isdisjoint(self._params)
        if _is_required(first):
            return first.name in _BUNDLES or not any(map(_is_required, others))
        if _is_numeric(first.default):
            return first.name in _BUNDLES and bool(self._unnamed())
        return first.name in _BUNDLES or bool(self._unnamed())

    def _takes_names(self) -> bool:
        if not self._rest or not self._takes_bundle():
            return True
        return self._parameter(self._rest[0].name) is not None

    def defaults(self) -> dict[str, Any]:
        """Those of the parameters that only the signature declares."""
        if not self._takes_names() or (self._takes_bundle() and self._unnamed()):
            return {}
        return {
            argument.name: argument.default
            for argument in self._rest
            if _is_numeric(argument.default) and not self._parameter(argument.name)
        }

    def refuse_idle(self, has_formulas: bool) -> None:
        """A declared parameter that the function cannot see is a slip, unless a formula can."""
        if self._takes_bundle() or self._starred:
            return
        own = {name.lower() for name in self.defaults()}
        for name in self._unnamed():
            if not has_formulas or name.lower() in own:
                error = unknown("argument", name, [argument.name for argument in self._rest])
                raise InputError(f"{self._subject} does not take the parameter {name}. {error}")

    def conventions(self, params: Shapes) -> list[Convention]:
        """The ways that may work, the likeliest first."""
        self._params = params.declared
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
            # An array r[0] would pass for the first parameter, and a number for no bundle.
            is_array = self._rest and params.declared.get(self._rest[0].name)
            goes_first = self._rest and (is_array or not self._unnamed())
            found.insert(0 if goes_first else 1, Convention(self.leading, positional, keywords))
        return found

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
        if self._takes_names() or (name := self._rest[0].name) in _BUNDLES:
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


def _is_numeric(value: Any) -> bool:
    try:
        return np.asarray(value).dtype.kind in "iuf" and np.size(value) > 0
    except (TypeError, ValueError):
        return False
