"""Branch relaxation, data and assembly text."""
