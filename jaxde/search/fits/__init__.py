"""What the result of a fit has besides its best design."""
