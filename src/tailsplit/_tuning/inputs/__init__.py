"""The set-up of runs for a function of standard normals."""
