"""Models whose equations are text."""
