"""Showing that a procedure after a pass simulates the one before it."""
