"""Committors that need no slope, surrogate or steering: paths are weighed and copied."""
