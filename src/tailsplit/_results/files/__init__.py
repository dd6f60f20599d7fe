"""Result files and their locks."""
