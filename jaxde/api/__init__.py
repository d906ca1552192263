"""The front doors, which check and resolve every option once."""
