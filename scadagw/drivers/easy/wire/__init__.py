"""SUCOM-E and the memory of a relay: bytes to objects and back, with no I/O."""
