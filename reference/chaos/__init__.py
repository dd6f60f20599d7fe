"""Chaotic problems. Their true values are counts among plain paths, which NumPy alone made."""
