"""The instructions that can cover parts of the graph, and the blocks where each may go."""
