"""Which committor to build: the candidates, what they are told, and their contest."""
