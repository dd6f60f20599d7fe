"""The set-up of cloning: pilots that teach it a forecast, or a tilt and its eigenvector."""
