"""The universal function graph, and what can be known of its values."""
