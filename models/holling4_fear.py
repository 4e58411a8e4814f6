import sweep

DEFAULT = {"r": 18, "k": 0.25, "alpha": 3, "p": 18, "a": 1, "b": 1, "h": 1, "q": 2, "c": 1}


@sweep.model(
    states={"x": 5.0, "y": 0.5},
    params=DEFAULT,
    populations=["x", "y"],
    presets={"default": DEFAULT},
    descriptions={
        "x": "prey",
        "y": "predator",
        "r": "prey growth rate",
        "k": "strength of fear",
        "alpha": "competition among prey",
        "p": "consumption rate",
        "a": "constant term of the response",
        "b": "linear term of the response",
        "h": "predator growth rate",
        "q": "food quality",
        "c": "alternative food",
    },
    ranges=dict.fromkeys(DEFAULT.keys() - {"b"}, (0, None)) | {"a": "(0, inf)", "c": "(0, inf)"},
)
def holling4_fear(t, u, p):
    """Leslie-Gower predation with fear, on prey that defend themselves in groups.

    The Holling IV response falls once prey are dense. Keep a + b x + x^2 positive if b is negative.

    Source: Mukherjee 2022, Jambura J. Biomath. 3(2):49-57, doi:10.34312/jjbm.v3i2.14348,
    system (1).
    """
    x, y = u
    births = p.r * x / (1 + p.k * y)
    eaten = p.p * x * y / (p.a + p.b * x + x**2)
    return births - p.alpha * x**2 - eaten, y * (p.h - p.q * y / (x + p.c))
