"""Finding back ends, and running the tools that a description names."""
