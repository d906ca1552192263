"""Plots that take and return Matplotlib axes. Matplotlib loads when the first is drawn."""
