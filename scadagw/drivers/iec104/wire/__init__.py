"""The IEC 104 wire formats: bytes to objects and back, with no I/O. Both roles use them."""
