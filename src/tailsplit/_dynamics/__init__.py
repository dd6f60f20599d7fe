"""The equations as one step: a chain of expressions, or a process of Python functions."""
