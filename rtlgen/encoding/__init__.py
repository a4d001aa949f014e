"""From patterns to bits: solving for fields and operands, laying out tokens, and what a build proves of them."""
