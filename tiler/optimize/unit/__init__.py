"""Passes that need the whole unit."""
