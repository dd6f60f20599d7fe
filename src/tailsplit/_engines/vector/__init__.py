"""Chains of expressions, run as generated vector code."""
