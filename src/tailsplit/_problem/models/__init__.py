"""The kinds of model that a user can bring."""
