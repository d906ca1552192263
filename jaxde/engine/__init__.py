"""Ask and tell, the compiled loop, runs over cores and devices, checkpoints and results."""
