"""From the text of a module to its syntax tree, by recursive descent."""
