"""Several estimates that belong together: comparisons, sweeps and rates."""
