"""How a user's function is called, and its answer checked."""
