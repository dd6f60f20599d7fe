"""Python functions that are called one step at a time, with the draws of their `rng` shifted."""
