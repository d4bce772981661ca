"""DNP3 (IEEE 1815), in both roles."""
