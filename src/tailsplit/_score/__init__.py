"""How progress towards the event is ranked."""
