"""What the search for a sampler may try, by family. `lineup.py` lists it all."""
