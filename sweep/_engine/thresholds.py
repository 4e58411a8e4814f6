"""Every threshold behind a verdict, with what goes wrong when it is turned too far.

Distances are relative: each state is measured in its own size, or in e-folds.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Settings:
    """The thresholds that users may turn: a job's `[solver]` table."""

    rtol: float
    max_steps: int
    method: str
    chaos_efolds: float
    max_step: float | None = None


# Coordinates

LOG_FLOOR = -330.0
"""The equations never see a rarer population than exp(this). Lower, and its square underflows."""
LOG_GAP = 80.0
"""The widest gap between rare populations that the equations see. Wider fits fewer of them."""
ABSENT = -1e250
"""The logarithm of a population that starts at zero. No rate can lift it."""
LINEAR_FLOOR, UNTRACKED, UNDERFLOWED = 1e-250, 1e-225, 1e-200
"""A positive state in linear coordinates is held at the first, since it would otherwise underflow
and change sign. Errors below the second shorten no step. Below the third it may rest there."""
TRACE = 1e-100
"""Less than this may be only what a population at `LOG_FLOOR` leaves in a state that it feeds. It
is no peak, and no inflow to an empty state. Near exp(`LOG_FLOOR`), such a trace passes for both."""
RARE = 1e-30
"""A dying population must still fall at this density. Higher may be common in the user's units."""
UNBOUNDED = 1e75
"""A state past this has diverged. Higher, and fourth powers overflow first."""
ETERNITY = 1e150
"""A trajectory followed for this long has stopped moving."""
DEPTH_PER_ERROR = 20.0
"""In a trough the error allowed grows by `rtol` per this many e-folds. Lower blurs the period."""
STEPS_PER_FORCING = 8
"""The fewest steps in a period of the forcing. Fewer may pass over a season."""
ERROR_PER_MOTION = 1e-3
"""A step's error is at most this share of the step itself. Higher steps over a double root."""
SIZE_MEMORY = 1e-6
"""A state's size is at least this share of its peak. Lower chases rounding noise around zero."""

# Sinks

SINK_GATE = 0.03
"""The distance from an equilibrium at which it is first examined. Affects speed alone."""
VANISHING_STEP = -0.7
"""A population that Newton's method would cut by this share is tried at zero."""
GONE = 1e-9
"""Below this share of its peak, a falling population no longer affects the others."""
FORESIGHT = 1e3
"""Rates too slow to act in this multiple of the time so far count as neutral."""
CONSERVED_RATE = 1e-9
"""The same, as a share of the fastest rate, under a conserved total. Lower lets the total drift."""
SOLVED = 1e-9
"""The last Newton step at an equilibrium. Lower meets rounding noise on a stiff model."""
SOLVED_NEUTRAL = 1e-6
"""The same on a line of equilibria, where rounding noise is magnified by `FORESIGHT`."""
DOUBLE_ROOT = 1e-6
"""If Newton's method is slow this near an equilibrium, that is a double root, to rounding."""
HYPERBOLIC = 1e-12
"""An eigenvalue below this share of the fastest rate has no trustworthy sign."""
NONLINEAR_SHARE = 0.6
"""How much of a sink's pull its nonlinear terms may cancel. Above 1 the test proves nothing."""
ON_NEUTRAL_SINK = 1e-5
"""How close a trajectory must be to a line of equilibria. The end state errs by its square."""

# Cycles

LOOP_GATE = 0.03
"""The miss, as a share of a loop's extent, at which shooting first starts. Affects speed alone."""
LOOP_GATE_RANGE = (1e-4, 0.2)
"""Below this range interpolation error hides a return; above it a return is no return."""
RETURN = 0.5
"""A crossing of the section counts as a return within this share of the loop's extent."""
JITTER = 30.0
"""Loops smaller than this many `rtol` are the step controller's own noise."""
FADED = 1e-7
"""A population below this share of its peak for a whole loop is left out of the loop's shape."""
NUDGE = 1e-7
"""The offset of the trajectories that give derivatives: it balances curvature and rounding."""
SHEAR = 300.0
"""Past this ratio of their lag along the orbit to their offset, they take steps of their own."""
TRUST_RADIUS = 0.3
"""The longest Newton step along the return map, as a share of the extent. Longer may pass two
cycles."""
TRUST = 0.3
"""The share of a Newton step by which its prediction may err. Above 1 it may cross an unstable
cycle."""
ROUGH = 30.0
"""The multiple of the tolerance for loops that only steer a Newton step. Higher steers worse."""
SIGNAL, WEAK = 1e4, 1e-3
"""With a multiplier within `WEAK` of 1, a drift is believed at `SIGNAL` times the tolerance.
Lower follows the solver's own drift off a neutral orbit."""
NO_DRIFT = 1e-8
"""A loop that drifts less than this share of its extent, at the tightest tolerance, is closed."""
TIGHTEST_RTOL = 1e-12
"""Tighter than this, rounding outweighs the solver's error."""
NEUTRAL_MULTIPLIER = 1e-6
"""A multiplier this close to 1 cannot be told from it with offsets of `NUDGE`."""
SUSPECT, NEUTRAL_IF_UNMOVED = 1e-2, 1e-4
"""An orbit reached with no Newton step, whose multiplier is within the first of 1, is integrated
at the tightest tolerance. It is neutral if it closes, with a multiplier within the second."""
HELD, UNHELD = 0.1, 0.02
"""Unless the last Newton step changed the multiplier by less than `HELD` of its distance from 1, a
cycle must close to `UNHELD` of the usual distance. Higher takes thin bands of chaos for cycles."""
SENSITIVE, PERIOD_ERROR = 20.0, 50.0
"""A cycle that magnifies errors by the first is integrated ever more tightly, until its period errs
by less than the second times `rtol`. Higher leaves a canard's period wrong."""
RETRIED_RTOL = 1e-10
"""A doubtful cycle is tried a hundred times more tightly, down to this. Lower meets rounding."""
STRONG = 0.3
"""Below this multiplier, the way in which an orbit is approached no longer matters."""
REPELLING = 1.5
"""Past this multiplier a loop is left to plain integration, which escapes it quickly."""
SMALL_LOOP = 0.1
"""Only a loop this small may be extrapolated to its centre. Larger may hide a pair of cycles."""
MAX_LOOPS = 60
"""Loops integrated before shooting hands a trajectory back."""
FEW_LOOPS, SHOOTING_STEPS = 8, 6000
"""Past both of these it does so sooner. More is wasted on the near-returns of a torus."""
SUBPERIOD = 0.02
"""A cycle that passes this close to its own start is tried with a shorter period."""
RESOLVED_MULTIPLIER = 1e-3
"""Below this, a lone multiplier comes from the field's divergence, which is then more exact."""
BOTTOMLESS = 1e9
"""In a trough of this many e-folds, rounding hides a population's growth."""
SAME_RATE = 0.1
"""A fading population is leaving once its density changes its own fall by less than this share."""
FLAT = 1e-8
"""A forced response smaller than this is an equilibrium."""


def closed(rtol: Any) -> Any:
    """The last correction to a cycle. Figures are corrected linearly, and err by its square."""
    return 3 * rtol**0.5


# Resets

SAME_INSTANT, MOST_AT_ONCE = 1e-11, 8
"""Resets this share of the time apart are simultaneous, and with more than so many for each jump of
the model they have no end. Lower lets rounding carry a bouncing ball through its floor."""
CHATTER = 1e4
"""So are those between which the state has stayed within this many roundings of its threshold."""
STEPS_BETWEEN_RESETS = 4
"""The fewest, going by the last two. Fewer may pass a section twice in one step of a parabola."""
CLOSE_CALL = 10.0
"""A verdict is doubted if an error of this many `rtol` would have made or undone a crossing."""
SHALLOW = 0.02
"""A cycle that would pass a threshold by less than this share has a sensitive period."""

# Long runs

FIRST_PAUSE = 1024
"""Steps before stiffness is first judged. Fewer sends slow starts to the dearer implicit solver."""
LEAN_STEPS = 4096
"""Steps before a twin trajectory starts to measure the Lyapunov exponent."""
SEGMENT_GROWTH = 1.5
"""Each pause comes at this multiple of the steps at the last."""
STIFF_STEP = 2.5
"""A step this many times the fastest time scale is held back by stability: the limit is 3.5."""
STIFF_SHARE = 0.8
"""The share of such steps that moves a point to the implicit solver."""
CRAWL = 0.5
"""A segment in which nothing turns, and that is less than this share of the time so far, has met
the limits of rounding."""
MOTIONLESS, STANDSTILL = 0.01, 0.1
"""An implicit segment that moves no state by the first share, and is less than the second of the
time, is chasing the noise in a state near zero. Higher takes a small cycle for that."""
NOISIEST = 1e-6
"""That noise is at most this share of the largest state. Higher blurs states in small units."""
POWER, RUNAWAY = 0.1, 14.0
"""A state that has grown faster than this power of time, for so many e-folds of time, until
rounding stopped the solver, has diverged. Fewer takes a slow filling for that."""
UNSLACKENED = 0.995
"""It must still be growing as this power of time. Lower takes a slow filling for that too."""
LEAST_LEAK = 1e-13
"""Growth that outlasts a leak of this share of the fastest rate need not wait for rounding."""
OVERFLOWING = 1e30
"""So has one that was still growing past this multiple of the start, when the equations failed."""
STEADY = 0.2
"""How far an extreme may move between segments, as a share of the range, on a strange attractor."""
STEADY_TORUS = 0.01
"""The same on a torus. Higher takes a slowly damped beat for one."""
TORUS_DRIFT, SHEAR_DRIFT = 0.05, 0.15
"""E-folds by which separation may stray between segments from none, or from the linear growth
on a family of tori. Higher takes the onset of chaos for a torus."""
TORUS_STEPS = 60_000
"""Steps before `quasiperiodic` may be said. Fewer misses weak locking and weak chaos."""
CASCADE_MEMORY = 20.0
"""A repelling, flipping orbit rules out a torus until the steps have grown by this factor."""
HALFWAY = 0.003
"""So does a loop that nearly closes this near its middle. Wider, and more tori do so by chance."""
RIVAL_PATIENCE = 30.0
"""Chaos must last this many times longer where another attractor could end it."""
LEAVING = 10.0
"""E-folds that a faded population's peaks must lose between segments to count as dying out."""
HETEROCLINIC_DEPTH = 1e4
"""E-folds that ever deeper troughs must reach. Fewer mistakes the approach to a very deep cycle."""
DEEPENING = 1.2
"""The factor by which those troughs must deepen in each of three segments."""
LINGERING = 20.0
"""The most e-folds of separation in one segment, for a map that is on its way to such a cycle."""
COMEBACK = 5.0
"""E-folds from its peak within which a population counts as having returned."""
STILL_CHAOTIC = 0.3
"""The last segment must keep this share of the exponent, or the chaos may just have ended."""
CONSTANT = 1e-5
"""A state that moves by less than this share has no swing to compare."""

# Delays

QUIET = 1e-3
"""A history that moves less than this is tried for a sink. Higher leans on `NEARLY_LINEAR`."""
NEARLY_LINEAR = 0.1
"""The share by which Jacobians may change between a sink and a history. Higher may hide a cycle."""
CONTRACTION = 2.0
"""E-folds that a perturbation must lose while returns stay close. Fewer takes a slow drift for a
cycle."""
DISTINCT = 10.0
"""Within a period, each pass must miss by this multiple of the drift. Lower doubles the period just
short of a doubling."""
FALLING = 0.5
"""E-folds that a negligible population must lose between windows to be left out of the returns."""
TORUS_SPREAD, TORUS_SWING = 64.0, 2.5
"""On a torus at most one crossing in the first comes near another, and a perturbation stays within
the second, in e-folds. Looser takes a slow period doubling, or weak chaos, for a torus."""

# Measures

MEASURING = 0.1
"""The share of `rtol` at which they are integrated."""
RIPPLE = 100.0
"""A maximum must stand out by this many times that tolerance. Lower counts the solver's ripple."""
