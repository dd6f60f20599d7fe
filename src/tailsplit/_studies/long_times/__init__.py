"""The cumulant generating function of a long average, and its rate function."""
