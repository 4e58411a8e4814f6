"""The kinds of system, each of which answers the same few questions."""
