"""Test functions of real and whole numbers."""
