"""Shooting: integrate one loop, judge what it shows, and take a Newton step towards the orbit.

A loop is trusted if it was accurate enough to read, and the step before it
had the effect predicted. Only a trusted loop gives a verdict, or a new step. After any other, the
same step is tried again with a tighter tolerance, or shortened.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property, partial
from typing import Any, Generic, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep._arrays import A, Floats, PerState
from sweep._engine import thresholds as limit
from sweep._engine.branching import blank, choose, first_of
from sweep._engine.linalg import norm
from sweep._engine.periodic import loop, newton, orbit, tolerance
from sweep._engine.periodic.integration import Passage, Plan, Style
from sweep._engine.periodic.loop import Loop
from sweep._engine.periodic.orbit import Orbit
from sweep._engine.periodic.return_map import ReturnMap, linearise
from sweep._engine.periodic.search import Guess, Search, begin, itinerary, plan_for
from sweep._engine.records import Shared
from sweep._engine.system.field import Field
from sweep._engine.system.system import System


class Outcome(IntEnum):
    AGAIN = 0
    CYCLE = 1
    NEUTRAL = 2
    COLLAPSED = 3
    """The loops shrink to an equilibrium."""
    NONHYPERBOLIC = 4
    GIVEN_UP = 5
    SHEARED = 6
    """To be tried again, with each copy taking its own steps."""
    FOLDED = 7
    """Given up beside an orbit that repels and flips, as none on a torus does."""
    STRANDED = 8
    """The trajectory lies exactly on an orbit that repels, so that no rounding will free it."""


class Finding(NamedTuple, Generic[A]):
    outcome: A
    orbit: Orbit[A]
    steps: A
    w: PerState[A]
    """The last state that the trajectory is known to lead to."""
    peak: PerState[A]

    @property
    def is_closed(self: Any) -> Any:
        return (self.outcome == Outcome.CYCLE) | (self.outcome == Outcome.NEUTRAL)

    def as_guess(self: Any, first: Guess, w: Floats) -> Guess:
        """For shooting this orbit again, from `w`."""
        return first._replace(
            at=first.at._replace(w=w, peak=self.peak),
            period=self.orbit.period,
            may_double=np.zeros_like(first.may_double),
            has_moved=self.outcome == Outcome.CYCLE,
        )


class _Attempt(NamedTuple):
    """The loop that is under way."""

    plan: Plan
    centre: Array
    passage: Passage


_State = tuple[Search, _Attempt, Array]
"""With whether the attempt is over, and a new one is to be planned."""


@dataclass(frozen=True)
class Shooting:
    system: System
    style: Style

    def start(self, shared: Shared, guess: Guess[Array]) -> _State:
        search = begin(Field(self.system, shared.params, guess.at.swept), shared, guess)
        return search, blank(self._planned, shared, search), jnp.ones((), bool)

    def advance(self, shared: Shared, state: _State) -> tuple[_State, Finding[Array], Array]:
        search, attempt, over = state
        attempt = jax.lax.cond(over, lambda: self._planned(shared, search), lambda: attempt)
        field = Field(self.system, shared.params, search.guess.at.swept)
        passage = loop.go_on(field, attempt.plan, self.style, attempt.passage)
        attempt, over = attempt._replace(passage=passage), passage.progress.is_over.all()
        search, finding = jax.lax.cond(
            over,
            lambda: self._judged(shared, search, attempt),
            lambda: (search, blank(self._judged, shared, search, attempt)[1]),
        )
        return (search, attempt, over), finding, finding.outcome != Outcome.AGAIN

    @partial(jax.jit, static_argnums=0)
    def _planned(self, shared: Shared, search: Search) -> _Attempt:
        field = Field(self.system, shared.params, search.guess.at.swept)
        plan, centre = plan_for(field, search, shared, self.style)
        return _Attempt(plan, centre, loop.begin(field, plan, self.style))

    @partial(jax.jit, static_argnums=0)
    def _judged(
        self, shared: Shared, search: Search, attempt: _Attempt
    ) -> tuple[Search, Finding[Array]]:
        system, style, (plan, centre, passage) = self.system, self.style, attempt
        ended = loop.finish(
            Field(system, shared.params, search.guess.at.swept), plan, style, passage
        )
        evidence = _Evidence.of(system, style, shared, search, plan, ended)
        outcome, search = evidence.outcome(centre), evidence.next_search()
        spent = (outcome == Outcome.AGAIN) & _is_spent(search, shared.max_steps)
        outcome = jnp.where(spent, int(Outcome.GIVEN_UP), outcome)
        offset = jnp.where(outcome == Outcome.COLLAPSED, centre, evidence.here.remaining)
        offset = jnp.where(outcome == Outcome.NEUTRAL, 0.0, offset)
        found = orbit.corrected(system, plan, ended, evidence.here, offset)
        return search, Finding(
            outcome, found, search.steps, search.step.origin, search.guess.at.peak
        )


def _is_spent(search: Search, max_steps: Array) -> Array:
    wasteful = (search.loops >= limit.FEW_LOOPS) & (search.steps > limit.SHOOTING_STEPS)
    return wasteful | (search.loops >= limit.MAX_LOOPS) | (search.steps > max_steps)


@dataclass(frozen=True)
class _Evidence:
    """One loop, and the decisions that follow from it."""

    system: System
    style: Style
    search: Search
    plan: Plan
    loop: Loop
    here: ReturnMap
    closed_within: Array
    has_moved: Array
    may_be_neutral: Array
    """An orbit that was weak from the first, with no Newton step, is more likely neutral,
    unless it flips: a family has a multiplier of 1, and never of -1."""
    demands: tolerance.Demands
    trusted: Array
    rejected: Array
    check: tolerance.PeriodCheck
    period_holds: Array
    route: Array | None

    @classmethod
    def of(
        cls, system: System, style: Style, shared: Shared, search: Search, plan: Plan, loop: Loop
    ) -> "_Evidence":
        here, last, within = linearise(system, plan, loop), search.step, limit.closed(shared.rtol)
        if system.flow.switches:  # an extreme at a corner cannot be corrected linearly
            within /= 10
        if (
            system.stepping.is_exact
        ):  # one more loop is cheap, and gives all the multiplier's digits
            within *= jnp.clip(limit.FLAT / here.span, within, 1.0)
        has_moved = search.guess.has_moved | (last.length > within * here.span)
        may_be_neutral = (here.margin < limit.SUSPECT) & ~has_moved & ~here.flips
        demands = tolerance.demands(shared.rtol, here, may_be_neutral, search.check.ceiling)
        expected, found = (tolerance.span(plan.section, x) for x in (plan.extent, here.extent))
        precise = (search.rtol <= 3 * demands.steering) & (expected <= 8 * found)
        readable = loop.returned & jnp.isfinite(here.relative_drift + here.multiplier)
        predicted = (last.share == 0) | newton.as_predicted(last, plan, loop, here)
        field = Field(system, shared.params, plan.start.swept)
        if (route := loop.resets and itinerary(field, plan.start, loop.resets.count)) is not None:
            predicted &= (last.share == 0) | jnp.all(route == search.itinerary)
        trusted, rejected = readable & precise & predicted, ~readable | (precise & ~predicted)
        check = search.check.after(loop.period.at(here.remaining), search.rtol)
        period_holds = ~loop.sensitive | check.passes(shared.rtol) | plan.section.keeps_time
        judged = within, has_moved, may_be_neutral, demands, trusted, rejected, check, period_holds
        return cls(system, style, search, plan, loop, here, *judged, route)

    def outcome(self, centre: Array) -> Array:
        here, trusted, no_step = self.here, self.trusted, self.search.step.share == 0
        resolution = jnp.where(
            self.may_be_neutral, limit.NEUTRAL_IF_UNMOVED, limit.NEUTRAL_MULTIPLIER
        )
        attracts, repels = here.multiplier < 1 - resolution, here.multiplier > limit.REPELLING
        flat = (here.margin <= resolution) & (here.relative_drift < limit.NO_DRIFT)
        closed = self._is_closed
        spirals_out = ~here.monotone & ~attracts & ~self._doubles()
        exact = no_step & (here.relative_drift == 0)
        return first_of(
            (trusted & flat & here.recovering, Outcome.GIVEN_UP),
            (trusted & exact & (here.multiplier > 1 + limit.SUSPECT), Outcome.STRANDED),
            (self._is_sheared() & (no_step | closed), Outcome.SHEARED),
            (
                trusted & attracts & closed & self.period_holds & here.invasion_settled,
                Outcome.CYCLE,
            ),
            (trusted & attracts & self._collapses_to(centre), Outcome.COLLAPSED),
            (trusted & flat & ~self.may_be_neutral, Outcome.NONHYPERBOLIC),
            (trusted & flat & self.plan.measured, Outcome.NEUTRAL),
            (trusted & repels & here.flips, Outcome.FOLDED),
            (trusted & (repels | spirals_out), Outcome.GIVEN_UP),
            (self.rejected & no_step, Outcome.GIVEN_UP),
        )

    @cached_property
    def _is_closed(self) -> Array:
        """Near a fold of cycles, or in a thin band of chaos, Newton's step is small with no cycle.

        So the multiplier must have held still over a whole step, or the step be much smaller yet.
        """
        here, left = self.here, norm(self.here.remaining)
        strictness = jnp.where(self._has_held(), 1.0, jnp.minimum(limit.UNHELD, 5 * here.margin))
        correction = orbit.largest_correction(self.system, self.plan, self.loop, here)
        if self.loop.resets is not None:  # nor may the correction take the orbit over a threshold
            correction = jnp.where(left < self.loop.resets.margin / 4, correction, np.inf)
        return (
            (left < self.closed_within * here.span * strictness)
            & (self.search.rtol <= 3 * self.demands.final)
            & (correction < self.closed_within)
        )

    def _has_held(self) -> Array:
        here, last = self.here, self.search.step
        steady = jnp.abs(here.multiplier - last.multiplier) < limit.HELD * here.margin
        converging = norm(here.remaining) < norm(last.remaining) / 2
        return steady & converging & (last.share > 0.8) & (here.monotone == last.monotone)

    def _collapses_to(self, centre: Array) -> Array:
        here = self.here
        small = (here.extent < limit.SMALL_LOOP) & here.monotone
        small &= self.loop.resets is None or self.loop.resets.count == 0
        return small & (norm(here.remaining - centre) < norm(centre) / 4)

    def _doubles(self) -> Array:
        """Beside a period doubling, two loops are tried as one."""
        weakly_flips = self.here.flips & (self.here.margin < 0.5)
        return self.trusted & weakly_flips & self.search.guess.may_double

    def _is_sheared(self) -> Array:
        """Strong shear bends the offsets of copies that share steps, and gives any multiplier."""
        loop = self.loop
        shear = norm(loop.period.gradient) * norm(loop.end_slope * self.plan.section.weight)
        mild = shear < limit.SHEAR * jnp.maximum(self.here.multiplier, 1.0)
        return loop.returned & ~mild & (not self.style.apart)

    def _trust_radius(self) -> Array:
        search = self.search
        widened = jnp.maximum(2 * search.radius, norm(self.here.drift))
        kept = jnp.where(self.trusted, widened, search.radius)
        return jnp.where(self.rejected, search.step.length / 3, kept)

    def next_search(self) -> Search:
        search, loop, here, doubles = self.search, self.loop, self.here, self._doubles()
        last, was, radius = search.step, search.guess, self._trust_radius()
        step, left = newton.next_step(last, self.plan, loop, here, radius)
        step = choose(doubles, step._replace(share=0 * radius, period=2 * step.period), step)
        retried = choose(self.rejected, newton.shortened(last, radius), last)
        rtol = self.demands.next(self.trusted, left < 2 * self.closed_within * here.span)
        # Steps go roughly as the sixth root of the tolerance.
        effort = jnp.exp(0.15 * jnp.log(search.rtol / rtol)) * (1 + doubles)
        too_rough = self.trusted & self._is_closed & ~self.period_holds
        rtol = jnp.where(too_rough, search.rtol / 10, rtol)
        check = self.check._replace(ceiling=jnp.where(too_rough, rtol, self.check.ceiling))
        check = choose(self.trusted, check, search.check)
        guess = was._replace(
            faded=here.faded,
            extent=here.extent,
            miss=here.relative_drift,
            loop_steps=loop.steps * effort,
        )
        guess, rtol = choose(self.rejected, (was, search.rtol), (guess, rtol))
        peak = jnp.maximum(was.at.peak, self.system.magnitude(loop.most))
        confirmed = guess._replace(
            at=was.at._replace(peak=peak, sides=loop.sides),
            may_double=was.may_double & ~doubles,
            has_moved=self.has_moved,
        )
        guess, step = choose(self.trusted, (confirmed, step), (guess, retried))
        route = choose(self.trusted, self.route, search.itinerary)
        loops, steps = search.loops + 1, search.steps + loop.steps
        return Search(guess, step, rtol, radius, loops, steps, check, route)
