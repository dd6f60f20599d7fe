"""A chain of formulas that is learned from the calls of a simulator, and stands in for it."""
