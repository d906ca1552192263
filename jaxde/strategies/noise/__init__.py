"""Strategies for an objective whose value differs from one evaluation to the next."""
