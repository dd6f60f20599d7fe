"""What it takes to look into a simulator: its state as numbers, its batches, and its trace."""
