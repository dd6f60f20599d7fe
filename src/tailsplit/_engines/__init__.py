"""What it means to advance paths: as vector code, from jump to jump, or in Python."""
