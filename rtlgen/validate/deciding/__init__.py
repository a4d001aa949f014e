"""Deciding whether one symbolic value may stand for another."""
