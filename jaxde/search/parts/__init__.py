"""What plugs into a generation. Each part keeps its own state."""
