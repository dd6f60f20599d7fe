"""Whether a result can be trusted, when to stop, and what to advise."""
