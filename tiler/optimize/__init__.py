"""The machine-independent optimizations, one file a pass."""
