"""Ways to find the event that share nothing with a guide, and what their paths say of one."""
