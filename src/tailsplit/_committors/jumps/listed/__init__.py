"""The master equation on a list of states that holds all that matters."""
