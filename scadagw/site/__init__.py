"""A site: its files, and the service that runs it."""
