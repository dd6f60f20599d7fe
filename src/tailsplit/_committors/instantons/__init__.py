"""The most likely paths to the event, and the committor near them."""
