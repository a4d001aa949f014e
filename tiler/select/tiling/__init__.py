"""Macro expansion: every RTL is reduced to tiles, and each tile to its instructions."""
