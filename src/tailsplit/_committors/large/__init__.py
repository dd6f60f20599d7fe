"""Instantons of a model of arrays, and the guide along them."""
