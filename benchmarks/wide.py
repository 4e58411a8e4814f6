"""Two models of the size that real files have, for timing a first map."""

_GENES = range(5)
_RING = {f"m{i}": f"a/(1 + p{(i + 4) % 5}^2) + 0.001*a - m{i}" for i in _GENES} | {
    f"p{i}": f"b*(m{i} - p{i})" for i in _GENES
}
_NEURON = {
    "V": "I - 120*m^3*h*(V - 50) - 36*n^4*(V + 77) - 0.3*(V + 54.4) - g*c*(V + 77)",
    "m": "1e3*(1/(1 + exp(-(V + 40)/9)) - m)",
    "h": "(1/(1 + exp((V + 62)/7)) - h)/(1.2 + 7.4*exp(-((V + 67)/20)^2))",
    "n": "(1/(1 + exp(-(V + 53)/15)) - n)/(1.1 + 4.7*exp(-((V + 79)/50)^2))",
    "a": "1e4*(m - a)",
    "b": "0.5*(a - b)",
    "d": "1e3*(b - d)",
    "c": "0.1*(d - c)",
}
MODELS = {
    "ten states": (
        {"equations": _RING, "initial": {name: 1 + 0.3 * i for i, name in enumerate(_RING)}},
        {"a": (1, 30), "b": (0.2, 5)},
    ),
    "eight states, stiff": (
        {
            "equations": _NEURON,
            "initial": dict.fromkeys(_NEURON, 0.1) | {"V": -65, "m": 0.05, "h": 0.6, "n": 0.3},
        },
        {"I": (0, 30), "g": (0, 3)},
    ),
}
"""A ring of five repressing genes, and a neuron with fast gates; each with its ranges."""
