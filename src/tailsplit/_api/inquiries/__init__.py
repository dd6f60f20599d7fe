"""The answers of studies that choose their own points."""
