"""One run, generation by generation, in pure JAX: no thread, clock or file."""
