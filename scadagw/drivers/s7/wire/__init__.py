"""The S7 wire formats: bytes to objects and back, with no I/O."""
