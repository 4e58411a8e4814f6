"""Greek letters and their names."""

_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "sigma sigma tau upsilon phi chi psi omega"
)
"""In Unicode's order, which has two forms of sigma."""
SMALL = {chr(0x3B1 + i): name for i, name in enumerate(_NAMES.split())}
LETTERS = SMALL | {letter.upper(): name.capitalize() for letter, name in SMALL.items()}
