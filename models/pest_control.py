import sweep

DEFAULTS = {"r": 1, "K": 10, "k": 0.3, "w": 0.5, "c": 0.2, "d": 0.16, "h": 1.5, "p": 0.3, "q": 0.3}


@sweep.model(
    states={"x": 0.5, "y": 0.5},
    params=DEFAULTS,
    populations=["x", "y"],
    impulses=[{"when": "x >= h", "set": {"x": "(1 - p)*x", "y": "y + q"}}],
    descriptions={
        "x": "pest",
        "y": "natural enemy",
        "r": "pest growth rate",
        "K": "carrying capacity",
        "k": "strength of fear",
        "w": "handling time",
        "c": "conversion efficiency",
        "d": "enemy death rate",
        "h": "threshold for action",
        "p": "share of the pest that a spraying kills",
        "q": "enemies released",
    },
    ranges=dict.fromkeys(DEFAULTS, (0, None)) | {"K": "(0, inf)", "p": "[0, 1]"},
)
def pest_control(t, u, p):
    """A fearful pest and its enemy. At the pest density h, spray and release more enemies.

    A cycle's order is its number of sprayings, which the cube holds as `resets`. Enrichment leads
    from a sink below the threshold to cycles of order 1, 2, 4 and so on.

    Source: written for this project, with the fear factor 1 / (1 + k y) of the other models.
    """
    x, y = u
    eaten = x * y / (1 + p.w * x)
    return p.r * x * (1 - x / p.K) / (1 + p.k * y) - eaten, p.c * eaten - p.d * y
