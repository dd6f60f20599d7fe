"""How each question is put to a sampler: a probability, whether ever, or a mean time."""
