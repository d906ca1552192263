"""Local improvement: gradient polish for reals, and moves for tours."""
