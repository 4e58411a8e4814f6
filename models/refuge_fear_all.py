import sweep

DEFAULT = {"r11": 3, "r12": 1, "b1": 1, "a1": 1, "r2": 1, "a2": 1, "k": 10, "m": 0.5}


@sweep.model(
    states={"H": 1.2, "P": 0.5},
    params=DEFAULT,
    populations=["H", "P"],
    presets={"default": DEFAULT},
    descriptions={
        "H": "prey",
        "P": "predator",
        "r11": "prey birth rate",
        "r12": "prey death rate",
        "b1": "competition among prey",
        "a1": "predation rate",
        "r2": "predator growth rate",
        "a2": "predator crowding",
        "k": "strength of fear",
        "m": "sheltered share of prey",
    },
    ranges=dict.fromkeys(DEFAULT, (0, None)) | {"m": "[0, 1)"},
)
def refuge_fear_all(t, u, p):
    """Leslie-Gower predation with a refuge, where the sheltered prey are afraid too.

    The equations are singular at H = 0 and at m = 1.

    Source: Chen, Lin, Chen and Chong 2023, A New Consideration of the Influence of Shelter on the
    Kinetic Behavior of the Leslie-Gower Predator Prey System with Fear Effect, system (58).
    """
    H, P = u
    exposed = (1 - p.m) * H
    births = p.r11 * H / (1 + p.k * P)
    deaths = p.r12 * H + p.b1 * H**2 + p.a1 * exposed * P
    return births - deaths, P * (p.r2 - p.a2 * P / exposed)
