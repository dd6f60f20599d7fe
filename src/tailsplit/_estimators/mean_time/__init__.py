"""A mean time, put as a question about excursions from where ordinary paths dwell."""
