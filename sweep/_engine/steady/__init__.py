"""Figures of a steady state that papers derive by hand: R0, and Turing instability."""
