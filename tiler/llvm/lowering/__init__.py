"""From the syntax tree of a module to RTL. Every value is split into scalars, each of which is one term."""
