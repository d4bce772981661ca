"""Siemens S7 PLCs."""
