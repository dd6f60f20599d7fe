"""Committors of models with jumps."""
