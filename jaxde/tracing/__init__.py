"""Users' JAX functions as what they compute, so that a compiled program is known by that."""
