"""Which runs go where, and when Python looks in."""
