"""Ways to find the event that share nothing with a committor, and what their paths say of one."""
