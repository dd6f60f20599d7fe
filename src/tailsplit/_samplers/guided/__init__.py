"""Guided sampling: a particle filter whose proposal and resampling follow a committor."""
