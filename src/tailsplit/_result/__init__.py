"""Statistics, the verdict, storage and plots."""
