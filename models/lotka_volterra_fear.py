import sweep

DEFAULT = {"r": 5, "k": 1, "d": 1, "a": 1, "p": 1, "c": 0.5, "m": 1, "beta": 1}


@sweep.model(
    states={"x": 1.0, "y": 0.5},
    params=DEFAULT,
    populations=["x", "y"],
    presets={"default": DEFAULT},
    descriptions={
        "x": "prey",
        "y": "predator",
        "r": "prey birth rate",
        "k": "strength of fear",
        "d": "prey death rate",
        "a": "competition among prey",
        "p": "predation rate",
        "c": "conversion efficiency",
        "m": "predator growth on other food",
        "beta": "competition among predators",
    },
    ranges=dict.fromkeys(DEFAULT, (0, None)),
)
def lotka_volterra_fear(t, u, p):
    """Lotka-Volterra predation with fear, by a predator that also lives on other food.

    Source: Mustapha and Nazri, The Influence of Fear Effect to The Lotka-Volterra Predator-Prey
    System, equations (2)-(3).
    """
    x, y = u
    births = p.r * x / (1 + p.k * y)
    eaten = p.p * x * y
    return births - p.d * x - p.a * x**2 - eaten, p.c * eaten + p.m * y - p.beta * y**2
