"""The command line, and the service behind it."""
