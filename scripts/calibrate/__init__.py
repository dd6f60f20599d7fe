"""How near the answers come to the truth, what they cost, and how often intervals cover it."""
