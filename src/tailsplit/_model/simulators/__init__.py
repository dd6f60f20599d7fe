"""What it takes to look into a simulator: its state as numbers, and its draws as normals."""
