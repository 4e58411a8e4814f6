import sweep


@sweep.model(
    states={"x": 0.73, "y": 0.175, "z": 9.9},
    params={"a1": 5, "b1": 3, "a2": 0.1, "b2": 2, "d1": 0.4, "d2": 0.01},
    populations=["x", "y", "z"],
    descriptions={
        "x": "resource",
        "y": "consumer",
        "z": "top predator",
        "a1": "attack rate of the consumer",
        "b1": "saturation of the consumer",
        "a2": "attack rate of the top predator",
        "b2": "saturation of the top predator",
        "d1": "consumer death rate",
        "d2": "top predator death rate",
    },
    ranges=dict.fromkeys(("a1", "b1", "a2", "b2", "d1", "d2"), (0, None)),
)
def hastings_powell(t, u, p):
    """A food chain of three species with saturating feeding, which doubles its period into chaos.

    The model is dimensionless.

    Source: Hastings and Powell, Chaos in a Three-Species Food Chain, Ecology 72 (1991), 896-903.
    """
    x, y, z = u
    grazing = p.a1 * x * y / (1 + p.b1 * x)
    predation = p.a2 * y * z / (1 + p.b2 * y)
    return x * (1 - x) - grazing, grazing - predation - p.d1 * y, predation - p.d2 * z
