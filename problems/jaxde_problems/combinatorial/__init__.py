"""Tours and knapsacks."""
