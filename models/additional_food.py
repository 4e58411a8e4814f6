import sweep

DEFAULT = {
    "r": 3,
    "k": 5,
    "A0": 0.2,
    "r0": 0.2,
    "r1": 0.01,
    "alpha": 0.8,
    "a": 0.1,
    "b": 0.1,
    "c1": 0.5,
    "c2": 0.4,
    "delta": 0.35,
    "e": 0.025,
    "lam": 1.5,
    "beta": 0.32,
    "phi": 0.7,
}


@sweep.model(
    states={"x": 1.0, "A": 1.0, "y": 1.0},
    params=DEFAULT,
    populations=["x", "y"],
    presets={"default": DEFAULT},
    descriptions={
        "x": "prey",
        "A": "supplied food",
        "y": "predator",
        "r": "prey birth rate",
        "k": "strength of fear",
        "A0": "predator's dependence on prey",
        "r0": "prey death rate",
        "r1": "competition among prey",
        "alpha": "attack rate",
        "a": "handling time",
        "b": "interference among predators",
        "c1": "conversion of prey",
        "c2": "conversion of food",
        "delta": "predator death rate",
        "e": "competition among predators",
        "lam": "food supply rate",
        "beta": "food decay rate",
        "phi": "food consumption rate",
    },
    ranges=dict.fromkeys(DEFAULT, (0, None)) | {"A0": (0, 1)},
)
def additional_food(t, u, p):
    """Crowley-Martin predation with fear, by a predator that is also supplied with food.

    The food is no population: the supply renews it from zero.

    Source: Reshma and Kumar, Stability and bifurcation in a predator-prey system with effect of
    fear and additional food, system (2.3).
    """
    x, A, y = u
    births = p.r * x / (1 + p.k * p.A0 * y)
    prey_eaten = p.alpha * p.A0 * x * y / ((1 + p.a * x) * (1 + p.b * y))
    food_eaten = p.phi * A * y
    return (
        births - p.r0 * x - p.r1 * x**2 - prey_eaten,
        p.lam * (1 - p.A0) * y - p.beta * A - food_eaten,
        p.c1 * prey_eaten + p.c2 * food_eaten - p.delta * y - p.e * y**2,
    )
