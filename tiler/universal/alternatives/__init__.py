"""Other ways to compute the same values, added to the graph for the solver to choose among."""
