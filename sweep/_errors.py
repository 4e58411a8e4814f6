"""The errors that users see, and the helper that words the commonest of them."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


def unknown(kind: str, name: object, known: Iterable[str], where: str = "") -> InputError:
    """An error for a name that is not in `known`, with the nearest one that is."""
    names = list(known)
    by_lower = {candidate.lower(): candidate for candidate in names}
    close = get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    hint = f" Did you mean {by_lower[close[0]]!r}?" if close else ""
    choices = f" Choose from: {', '.join(names)}." if names else " There are none to choose from."
    return InputError(f"Unknown {kind} {name!r}{' ' + where if where else ''}.{hint}{choices}")


@contextmanager
def needs_extra(extra: str, feature: str) -> Iterator[None]:
    """Put around the imports of an optional dependency."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f"{feature} needs {error.name}, which is not installed. Install this package with its "
            f"{extra} extra: in a clone, pip install '.[{extra}]'."
        ) from None
