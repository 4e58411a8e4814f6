"""A progress bar for terminals and notebooks, and plain lines for logs."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

_SECONDS_BETWEEN_LOG_LINES = 10.0
_NOTEBOOK_BAR = 24

Show = Callable[[float, str], None]


@contextmanager
def progress_bar(total: int, already: int, visible: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function to call with each tile's number of points."""
    console = Console(stderr=True)
    display = _notebook if console.is_jupyter else _terminal if console.is_terminal else _log
    display = display if visible else _nothing
    began, done = time.monotonic(), already
    with display(console) as show:

        def advance(points: int) -> None:
            nonlocal done
            done += points
            rate = (done - already) / max(time.monotonic() - began, 1e-9)
            left = timedelta(seconds=round((total - done) / rate))
            show(
                done / total,
                f"{done:,}/{total:,} points, {rate:,.{0 if rate > 10 else 2}f}/s, {left} left",
            )

        show(done / max(total, 1), f"{done:,}/{total:,} points, starting")
        yield advance


@contextmanager
def _nothing(_: Console) -> Iterator[Show]:
    yield lambda _share, _words: None


@contextmanager
def _terminal(console: Console) -> Iterator[Show]:
    text = TextColumn("{task.percentage:3.0f}%  {task.description}")
    with Progress(BarColumn(None), text, console=console, refresh_per_second=2) as bar:
        task = bar.add_task("", total=1)
        yield lambda share, words: bar.update(task, completed=share, description=words)


@contextmanager
def _notebook(_: Console) -> Iterator[Show]:
    # Rich's own notebook bar needs ipywidgets, which many kernels lack.
    handle = sys.modules["IPython.display"].display({"text/plain": ""}, raw=True, display_id=True)

    def show(share: float, words: str) -> None:
        bar = ("█" * round(share * _NOTEBOOK_BAR)).ljust(_NOTEBOOK_BAR, "░")
        handle.update({"text/plain": f"{bar} {share:4.0%}  {words}"}, raw=True)

    yield show


@contextmanager
def _log(_: Console) -> Iterator[Show]:
    due = 0.0

    def show(share: float, words: str) -> None:
        nonlocal due
        if share == 1 or time.monotonic() >= due:
            print(f"{share:4.0%}  {words}", file=sys.stderr, flush=True)
            due = time.monotonic() + _SECONDS_BETWEEN_LOG_LINES

    yield show
