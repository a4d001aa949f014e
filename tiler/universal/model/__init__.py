"""The constraint model, and the solver that it is given to."""
