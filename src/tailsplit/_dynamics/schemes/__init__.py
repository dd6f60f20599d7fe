"""Ways to turn drift and noise into one step, and the sources of that noise."""
