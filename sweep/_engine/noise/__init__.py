"""Sample paths of a model with noise, and the risk that a state falls to a level."""
