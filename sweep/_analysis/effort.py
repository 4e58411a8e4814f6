"""What an analysis has spent, and what it had to leave undone."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass
class Effort:
    """Work is counted in pieces of orbit solved for, so that no result depends on the clock."""

    show: Callable[[float, str], None] = lambda _share, _words: None
    """Is told the share that is done, and what is being worked on."""
    spent: float = 0
    limit: float = float("inf")
    share: float = 0
    troubles: dict[str, list[str]] = field(default_factory=dict)
    """For each kind of trouble, a sentence on each place where it was met."""

    @property
    def omissions(self) -> list[str]:
        return [sentence for sentences in self.troubles.values() for sentence in sentences]

    @property
    def exhausted(self) -> bool:
        return self.spent > self.limit

    @contextmanager
    def at_most(self, work: float) -> Iterator[None]:
        outer, self.limit = self.limit, min(self.limit, self.spent + work)
        try:
            yield
        finally:
            self.limit = outer

    def announce(self, words: str, share: float = 0) -> None:
        self.share = max(self.share, share)
        self.show(self.share, words)

    def omit(self, sentence: str, trouble: str = "") -> None:
        if sentence not in (known := self.troubles.setdefault(trouble or sentence, [])):
            known.append(sentence)
