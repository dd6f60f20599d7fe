"""A committor that is learned from short bursts of steps, for models that no guide fits."""
