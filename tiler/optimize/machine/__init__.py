"""Passes on instructions, once the frame is laid out."""
