"""A committor from those of the parts of an event."""
