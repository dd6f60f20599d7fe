"""Studies that choose their own points: derivatives, and the value that meets a target."""
