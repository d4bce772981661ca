"""What carries sessions: one module for each network."""
