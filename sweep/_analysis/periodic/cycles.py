"""All the families of cycles along one parameter that can be reached, and their bifurcations.

Families start at Hopf points and at the cycles that trajectories reach. Each period doubling and
each branch point on them starts another.
"""

from collections import deque
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from sweep._analysis.bifurcations import Line, Point
from sweep._analysis.continuation import Lost, Step
from sweep._analysis.faces import Face
from sweep._analysis.periodic import starts
from sweep._analysis.periodic.collocation import Cycle, Orbits
from sweep._analysis.periodic.crossings import Crossing, Survey, connection
from sweep._analysis.periodic.families import End, Path, fold_on, follow
from sweep._analysis.periodic.reached import Reached, cycles_reached

_SAME_VALUE, _SAME_CYCLE = 1e-5, 1e-3
_SAME_BRANCH_POINT = 3e-2
"""A branch point is singular, so its cycle is less sharply defined than its value."""
_RUN_TWICE = 1e-2
"""A cycle whose halves differ by this share of its size is a shorter one, run twice."""


class Scope(NamedTuple):
    """How far a search goes."""

    values: int = 12
    """At how many values of the parameter trajectories are run."""
    doublings: int = 3
    """How many times running a doubled cycle is followed."""
    work: float = 1.2e6
    unstable: bool = True
    """Whether to go on from the bifurcations of unstable cycles. If not, only the first of each
    kind after a Hopf point is solved for."""


class Family(NamedTuple):
    face: Face
    cycles: list[Cycle]


class _Start(NamedTuple):
    first: Callable[[], Step[Orbits]]
    origin: str
    doublings: int = 0
    both_ways: bool = False
    """Whether it lies in the middle of its family."""
    from_hopf: bool = False


class Cycles:
    """`where` puts a value of the parameter into words."""

    def __init__(self, line: Line, where: Callable[[float], str], scope: Scope) -> None:
        subject, span, points = line
        self.families: list[Family] = []
        self.crossings: list[Crossing] = []
        self.folds_on_cycles: list[Point] = []
        self._subject, self._span, self._where, self._scope = subject, span, where, scope
        self._folds = [point for point in points if point.kind == "fold"]
        self._paths: list[Path] = []
        self._waiting = deque(
            _Start(
                partial(starts.at_hopf, point, span),
                f"born at {self._place(point)}",
                from_hopf=True,
            )
            for point in points
            if point.hopf and point.hopf.criticality != "degenerate" and not point.face.slide
        )
        if any(point.hopf and point.face.slide for point in points):
            subject.effort.omit("The cycles that are born on a threshold are not followed.")

    @np.errstate(all="ignore")
    def search(self) -> "Cycles":
        if not self._subject.steady.has_orbits:
            return self
        effort, values = self._subject.effort, self._scope.values
        for _ in range(len(self._waiting)):
            with effort.at_most(self._scope.work):
                self._follow(self._waiting.popleft())
        with effort.at_most(self._scope.work):
            effort.announce("cycles that trajectories reach")
            loops = deque(cycles_reached(self._subject, self._span, values) if values else [])
            while self._waiting or loops:
                if self._waiting:
                    self._follow(self._waiting.popleft())
                else:
                    self._take_up(loops.popleft())
        return self

    def _place(self, point: Point) -> str:
        return self._where(point.p[self._span.index])

    def _take_up(self, reached: Reached) -> None:
        known = (path for path in self._paths if reached.face.is_like(path.steps[0].problem.face))
        if any(reached.is_like(each) for path in known for each in path.cycles_at(reached.value)):
            return
        self._follow(
            _Start(
                lambda: starts.solved(*starts.through(reached, self._span)),
                f"through {self._where(reached.value)}",
                both_ways=True,
            )
        )

    def _follow(self, start: _Start) -> None:
        try:
            first = start.first()
        except Lost:
            self._subject.effort.omit(
                f"The cycles {start.origin} could not be solved for.", "unsolved"
            )
            return
        if start.both_ways and any(path.holds(first) for path in self._paths):
            return
        if self._subject.effort.exhausted:
            self._subject.effort.omit(
                "Some families of cycles were not followed, for the work that others took. "
                "A narrower range lessens that."
            )
            return
        paths = [follow(first, self._paths, self._folds)]
        if start.both_ways and paths[0].end not in (End.CLOSED, End.KNOWN):
            back = first.node.reversed()
            paths.insert(0, follow(Step(first.problem, back, back), self._paths, self._folds))
        if any(path.end is End.KNOWN for path in paths):
            return
        self._paths += paths
        cycles = [self._cycles_on(path, start) for path in paths]
        in_order = cycles[0][:0:-1] + cycles[1] if len(paths) > 1 else cycles[0]
        self.families.append(Family(first.problem.face, in_order))

    def _cycles_on(self, path: Path, start: _Start) -> list[Cycle]:
        """In order, with those at its bifurcations, which are noted on the way."""
        limit = connection(path)
        survey = Survey(path, endless=bool(limit) or path.end is End.ENDLESS)
        found = {
            (k, np.inf): step.problem.describe(step.node.z, bool(survey.stable[k]))
            for k, step in enumerate(path.steps)
        }
        unstable_ones = np.inf if self._scope.unstable else start.from_hopf
        for crossing in [*survey.crossings(unstable_ones), *([limit] if limit else [])]:
            before = path.steps[crossing.step - 1].node
            place = crossing.step, abs(crossing.node.z[-1] - before.z[-1])
            found[place] = crossing.problem.describe(crossing.node.z, False)
            self._note(crossing, start)
        for value in survey.doubts:
            self._subject.effort.omit(
                f"The cycles {start.origin} seem to change stability near {self._where(value)}, "
                "but the point could not be solved for.",
                "doubt",
            )
        if not limit:
            self._note_end(path, start)
        return [found[place] for place in sorted(found)]

    def _note(self, crossing: Crossing, start: _Start) -> None:
        point, _, problem, node, _ = crossing
        if not self._span.low < node.z[-1] < self._span.high or any(
            self._same(crossing, other) for other in self.crossings
        ):
            return
        size, off_twice = problem.swings(node)[0]
        if off_twice < min(_RUN_TWICE * size, starts.FIRST_SWING / 2):
            return  # the doubling that the family started from, or a point of the cycle it doubles
        self.crossings.append(crossing)
        if not (point.attracting or self._scope.unstable):
            return
        if point.kind == "period_doubling" and start.doublings < self._scope.doublings:
            first, origin = (
                partial(starts.doubled, problem, node),
                f"doubled at {self._place(point)}",
            )
            self._waiting.append(_Start(first, origin, start.doublings + 1))
        elif point.kind == "cycle_branch" and point.invader is None:
            origin = f"that branch off at {self._place(point)}"
            for side in (1, -1):
                first = partial(starts.across, problem, node, side)
                self._waiting.append(_Start(first, origin, start.doublings))

    def _same(self, a: Crossing, b: Crossing) -> bool:
        value, other = a.node.z[-1], b.node.z[-1]
        if (a.point.kind, a.point.invader) != (b.point.kind, b.point.invader):
            return False
        if not a.point.face.is_like(b.point.face):
            return False
        if a.saddles:
            near = np.allclose(a.point.x, b.point.x, _SAME_CYCLE, _SAME_CYCLE * a.point.face.size)
            return near and abs(value - other) < _SAME_VALUE * self._span.weight(value)
        (ours, unit), theirs = a.problem.signature(a.node.z), b.problem.signature(b.node.z)[0]
        within = _SAME_BRANCH_POINT if a.point.kind == "cycle_branch" else _SAME_CYCLE
        return bool(np.all(np.abs(ours - theirs) < within * unit))

    def _note_end(self, path: Path, start: _Start) -> None:
        last = path.steps[-1]
        value = self._where(last.node.z[-1])
        if path.end is End.FOLD and (fold := fold_on(last, self._folds)):
            self.folds_on_cycles.append(fold)
        elif path.end is End.HALVING:
            first = partial(starts.one_turn, last.problem, last.node, 2)
            self._waiting.append(_Start(first, f"halved at {value}", both_ways=True))
        elif path.end in _REASONS:
            self._subject.effort.omit(
                f"The cycles {start.origin} {_REASONS[path.end]} {value}, at a period of "
                f"{last.problem.period(last.node.z):.4g}. Any bifurcations beyond are missing.",
                _REASONS[path.end],
            )


_REASONS = {
    End.LOST: "could not be followed past",
    End.ENDLESS: "slow down without bound, with no saddle in sight, near",
    End.EXHAUSTED: "were left for the work that they take, which a narrower range lessens, at",
}
