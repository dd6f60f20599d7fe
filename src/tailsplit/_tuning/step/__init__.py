"""The step for the SDE itself, by refinement."""
