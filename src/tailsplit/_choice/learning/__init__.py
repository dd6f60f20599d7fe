"""For a model that we can only call: learn another from its calls, and steer by that one."""
