"""Fields: their grid, their lines, and their formulas on that grid."""
