"""Passes on the values and branches of one procedure."""
