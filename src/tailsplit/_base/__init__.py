"""What every folder uses: errors, limits, keys for randomness, and the version."""
