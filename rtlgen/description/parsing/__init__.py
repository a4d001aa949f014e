"""From the text of a description to its syntax tree."""
