import jax.numpy as jnp

import sweep

DEFAULTS = {"r": 4, "k": 0.5, "d": 0.1, "a": 1, "p": 0.2, "c": 0.5, "m": 0.3, "beta": 1}


@sweep.model(
    states={"x": 1, "y": 0.5},
    params=DEFAULTS,
    populations=["x", "y"],
    discrete=True,
    descriptions={
        "x": "prey",
        "y": "predator",
        "r": "prey birth rate",
        "k": "strength of fear",
        "d": "prey death rate",
        "a": "prey crowding",
        "p": "attack rate",
        "c": "conversion efficiency",
        "m": "predator growth on other food",
        "beta": "predator crowding",
    },
    ranges=dict.fromkeys(DEFAULTS, (0, None)),
)
def discrete_fear(t, u, p):
    """Prey and a generalist predator with one generation a year, where fear cuts the prey's births.

    Both grow as in Ricker's map. More fear turns chaos into cycles, then into a steady state, and
    at last drives the prey out, where r / (1 + k m / beta) < d + p m / beta.

    Source: written for this project, with the fear factor 1 / (1 + k y) of the other models.
    """
    x, y = u
    prey_growth = p.r / (1 + p.k * y) - p.d - p.a * x - p.p * y
    predator_growth = p.c * p.p * x + p.m - p.beta * y
    return x * jnp.exp(prey_growth), y * jnp.exp(predator_growth)
