"""The set-up: pilot runs, and the choice of a sampler and a step that they inform."""
