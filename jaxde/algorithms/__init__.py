"""Who the donors are, what F and CR are, and who survives: one recipe a file."""
