import sweep

SET1 = {
    "k1": 2.35,
    "k2": 0.13,
    "k3": 0.47,
    "k4": 0.3,
    "k5": 0.61,
    "k6": 0.87,
    "k7": 0.79,
    "k8": 0.06,
    "k9": 0.1,
    "k10": 0.4,
    "E": 0.92,
    "m": 0.12,
}
SET2 = {
    "k1": 2.37,
    "k2": 0.24,
    "k3": 0.13,
    "k4": 0.08,
    "k5": 0.1,
    "k6": 0.1,
    "k7": 0.17,
    "k8": 0.13,
    "k9": 0.1,
    "k10": 0.15,
    "E": 0.11,
    "m": 0.75,
}


def catch_rates(u, p):
    """The harvest of each prey and of each predator."""
    x, y = u
    return p.k4 * p.E * p.m / (p.k5 * p.E + p.m * x), p.k9 * p.E / (p.k10 * p.E + y)


def total_catch(t, u, p):
    of_prey, of_predators = catch_rates(u, p)
    return u.x * of_prey + u.y * of_predators


@sweep.model(
    states={"x": 0.5, "y": 0.2},
    params=SET1,
    populations=["x", "y"],
    presets={"set1": SET1, "set2": SET2},
    outputs={"yield": total_catch},
    descriptions={
        "yield": "total",
        "x": "prey",
        "y": "predator",
        "k1": "strength of fear",
        "k2": "prey death rate",
        "k3": "half saturation of predation",
        "k4": "catchability of prey",
        "k5": "saturation of the prey harvest",
        "k6": "predator growth rate",
        "k7": "predator crowding",
        "k8": "alternative food",
        "k9": "catchability of predators",
        "k10": "saturation of the predator harvest",
        "E": "harvest effort",
        "m": "exposed share of prey",
    },
    ranges=dict.fromkeys(SET1, (0, None))
    | {"m": (0, 1), "k3": "(0, inf)", "k5": "(0, inf)", "k8": "(0, inf)", "k10": "(0, inf)"},
)
def harvesting_fear(t, u, p):
    """Leslie-Gower predation with fear, a refuge, and a saturating harvest of both species.

    The model is dimensionless. Note that m is the exposed share of the prey, not the sheltered one.

    Source: Al-Momen and Naji, The Dynamics of Modified Leslie-Gower Predator-Prey Model Under the
    Influence of Nonlinear Harvesting and Fear Effect, ISSN 0067-2904, system (5).
    """
    x, y = u
    exposed = p.m * x
    prey_growth = 1 / (1 + p.k1 * y) - p.k2 - x
    predation = p.m * y / (p.k3 + exposed)
    prey_harvest, predator_harvest = catch_rates(u, p)
    predator_growth = p.k6 * (1 - p.k7 * y / (p.k8 + exposed))
    return x * (prey_growth - predation - prey_harvest), y * (predator_growth - predator_harvest)
