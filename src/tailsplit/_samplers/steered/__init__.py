"""Guided sampling of a model that we can only call, by the committor of a learned one."""
