"""A state that is fed only at times may run out in between, as a substrate does.

It then decays for thousands of e-folds. Once it is too small to track, it is set to zero, where
it holds no step back and leaves no noise for a return to be compared by.
"""

import jax.numpy as jnp
from jax import Array

from sweep._engine import thresholds as limit
from sweep._engine.stepping.motion import Accuracy, Motion, Trial
from sweep._engine.system.field import Field


class Emptying:
    def cut(self, field: Field, now: Motion, h: Array) -> tuple[Array, None]:
        return h, None

    def act(self, field: Field, now: Motion, trial: Trial, note: None, accuracy: Accuracy) -> Trial:
        w = trial.arc.w1
        runs_out = (jnp.abs(w[0]) < limit.UNDERFLOWED) & field.system.is_fed
        return trial._replace(
            arc=trial.arc._replace(w1=jnp.where(runs_out, 0.0, w)),
            restarts=(runs_out & (w[0] != 0)).any() | trial.restarts,
        )
