"""The integer codes that cubes store. A code never changes its meaning."""

from enum import IntEnum


class Regime(IntEnum):
    """The fate of one start."""

    PENDING = -1
    SINK = 0
    LIMIT_CYCLE = 1
    EXTINCTION = 2
    CHAOS = 3
    QUASIPERIODIC = 4
    NEUTRAL = 5
    HETEROCLINIC = 6
    DIVERGED = 7
    UNDECIDED = 8
    FAILED = 9


class Reason(IntEnum):
    """Why a point is undecided or failed."""

    PENDING = -1
    NONE = 0
    STEP_BUDGET = 1
    UNSTABLE_EQUILIBRIUM = 2
    NONHYPERBOLIC = 3
    NOT_FINITE = 4
    STEP_UNDERFLOW = 5
    NEGATIVE_POPULATION = 6
    BASIN_BOUNDARY = 7
    ZENO = 8
    HISTORY_TOO_LONG = 9


REMEDIES = {
    Reason.STEP_BUDGET: "The step budget ran out first. Raise max_steps.",
    Reason.UNSTABLE_EQUILIBRIUM: (
        "The trajectory rests on an equilibrium that does not attract. Move the start slightly."
    ),
    Reason.NONHYPERBOLIC: (
        "The point lies on a bifurcation, to within rounding. Move a parameter slightly."
    ),
    Reason.NOT_FINITE: (
        "The equations give NaN or infinity. Look for a division by zero, the root or logarithm "
        "of a negative number, or an exponential that overflows before it is switched on."
    ),
    Reason.STEP_UNDERFLOW: (
        "The step size shrank to nothing. Look for a pole or a jump in the equations, or for a "
        "state that leaves their domain."
    ),
    Reason.NEGATIVE_POPULATION: (
        "A population went below zero. Mend the equations, or take that state out of populations."
    ),
    Reason.BASIN_BOUNDARY: (
        "The start is within the solver's error of a basin boundary: a tighter tolerance takes it "
        "to another attractor. Lower rtol."
    ),
    Reason.ZENO: (
        "Infinitely many resets come in a finite time. Let each reset take the state clear of its "
        "threshold, or write a switch in the equations."
    ),
    Reason.HISTORY_TOO_LONG: (
        "One delay spans more steps or turns than can be kept. Shorten the delay, loosen rtol, or "
        "replace the fastest state by its equilibrium."
    ),
}
