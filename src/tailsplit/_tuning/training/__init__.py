"""For a model that we can only call: learn another from its calls, and guide by that one."""
