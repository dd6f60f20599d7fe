"""The committor along one coordinate, from the backward equation of the SDE itself."""
