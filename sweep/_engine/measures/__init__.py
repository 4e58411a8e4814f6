"""What is measured after the verdict, by going over the attractor or the way to it once more."""
