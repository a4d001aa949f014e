"""Symbolic values, and the execution of RTLs on them."""
