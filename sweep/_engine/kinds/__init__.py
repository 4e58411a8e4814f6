"""The kinds of system, and how each answers the questions that the detectors ask. See `kind.py`."""
