"""Large models, whose variables are whole arrays: fields, families with indices, and JAX."""
