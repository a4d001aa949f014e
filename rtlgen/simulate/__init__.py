"""Running instructions by their described meanings."""
