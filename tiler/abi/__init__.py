"""Calling conventions and stack frames."""
