"""Adaptive Multilevel Splitting itself. It knows nothing of models."""
