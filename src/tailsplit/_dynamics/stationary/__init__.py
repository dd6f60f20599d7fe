"""A start from the law that ordinary paths settle into."""
