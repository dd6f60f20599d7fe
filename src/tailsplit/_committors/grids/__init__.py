"""The backward equation of a chain on a grid, in up to three variables."""
