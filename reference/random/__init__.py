"""Problems that nobody chose: drawn from a seed, with answers that owe nothing to tailsplit."""
