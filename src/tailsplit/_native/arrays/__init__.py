"""Programs on whole arrays."""
