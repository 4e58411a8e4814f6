import numpy as np

import sweep

DEFAULT = {"r": 2, "k": 1, "d0": 0.2, "a": 0.3, "p": 1, "q": 0.3}
DEFAULT |= {"c": 0.7, "d": 0.15, "m": 0.39, "tau": 1}


@sweep.model(
    states={"x": 2, "y": 0.5},
    params=DEFAULT,
    populations=["x", "y"],
    presets={"default": DEFAULT},
    descriptions={
        "x": "prey",
        "y": "predator",
        "r": "prey birth rate",
        "k": "strength of fear",
        "d0": "prey death rate",
        "a": "competition among prey",
        "p": "attack rate",
        "q": "handling time",
        "c": "conversion efficiency",
        "d": "death rate during gestation",
        "m": "predator death rate",
        "tau": "gestation delay",
    },
    ranges=dict.fromkeys(DEFAULT, (0, None)),
)
def gestation_fear(t, u, p):
    """Fear cuts the prey's births, and the predator's young arrive after a gestation delay.

    Only the share exp(-d*tau) of them survives it. The values are our own, from no paper.
    """
    x, y = u
    past = u(t - p.tau)

    def eaten(x, y):
        return p.p * x * y / (1 + p.q * x)

    prey = p.r * x / (1 + p.k * y) - p.d0 * x - p.a * x**2 - eaten(x, y)
    return prey, p.c * np.exp(-p.d * p.tau) * eaten(past.x, past.y) - p.m * y
