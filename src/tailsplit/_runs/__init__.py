"""Many runs: seeds, workers, stopping and checkpoints."""
