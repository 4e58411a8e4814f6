"""Show how a long analysis is getting on, and say afterwards what it had to leave out."""

import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console

from sweep._analysis.effort import Effort
from sweep._schedule.progress import Show, _log, _notebook, _terminal

_QUIET_SECONDS, _SECONDS_BETWEEN_UPDATES = 5.0, 0.25


@contextmanager
def watched(effort: Effort, visible: bool) -> Iterator[None]:
    """Work that takes only a few seconds shows no progress."""
    with ExitStack() as stack:
        due, shown = time.monotonic() + _QUIET_SECONDS, list[Show]()

        def show(share: float, words: str) -> None:
            nonlocal due
            if time.monotonic() < due:
                return
            if not shown:
                console = Console(stderr=True)
                kind = (
                    _notebook if console.is_jupyter else _terminal if console.is_terminal else _log
                )
                shown.append(stack.enter_context(kind(console)))
            shown[0](share, f"following {words}")
            due = time.monotonic() + _SECONDS_BETWEEN_UPDATES

        if visible:
            effort.show = show
        yield
        for display in shown:
            display(1, "done")
    for first, *others in effort.troubles.values():
        places = f"{len(others)} more place{'s' * (len(others) > 1)}"
        more = f' So it was at {places}, which the table\'s attrs["omissions"] lists.'
        warnings.warn(first + more * bool(others), RuntimeWarning, stacklevel=5)
