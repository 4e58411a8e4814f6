"""Follow a trajectory from its start until it shows signs of an attractor."""
