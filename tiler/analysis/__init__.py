"""Analyses: facts about a procedure, found without changing it."""
