"""Differential testers: random programs, compiled and run, against the interpreter."""
