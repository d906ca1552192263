"""Strategies for least squares."""
