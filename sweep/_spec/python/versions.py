"""Keep what is worked out from a model's functions, for as long as none of them changes."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import is_dataclass
from functools import lru_cache, wraps
from typing import Any

from sweep._spec.model import Model
from sweep._spec.python.function import UserFunction
from sweep._spec.python.snapshot import KEPT, Found


def while_unchanged(work: Callable[[Model], Found]) -> Callable[[Model], Found]:
    """For work that depends on no default value, and whose result nobody changes."""

    @lru_cache(KEPT)
    def kept(model: Model, _versions: Hashable) -> Found:
        return work(model)

    @wraps(work)
    def recalled(model: Model) -> Found:
        versions = tuple(function.version() for function in _functions(model))
        return work(model) if None in versions else kept(model, versions)

    return recalled


@lru_cache(KEPT)
def _functions(model: Model) -> list[UserFunction]:
    def inside(part: Any) -> Iterator[UserFunction]:
        if isinstance(part, UserFunction):
            yield part
        elif isinstance(part, Mapping) or is_dataclass(part):
            yield from inside([*(part if isinstance(part, Mapping) else vars(part)).values()])
        elif isinstance(part, tuple | list):
            for item in part:
                yield from inside(item)

    return list(inside(model))
