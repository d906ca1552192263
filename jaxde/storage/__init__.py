"""What is in a saved file, and how an old one opens."""
