"""What is asked: models, events, settings and the problem file."""
