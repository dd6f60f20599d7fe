"""A model with jumps as a chain, each of whose steps goes on to the next jump or slice of time."""
