"""Models that run as Python functions: one path at a time, or one step of many."""
