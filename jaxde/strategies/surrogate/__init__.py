"""A search for few evaluations, which chooses each design by models of all that it has seen."""
