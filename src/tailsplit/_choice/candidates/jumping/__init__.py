"""What the search tries for a model with jumps."""
