"""Committors of a surrogate, as proposals for the simulator that it stands for."""
