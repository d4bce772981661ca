"""Tags: their values, their commands, and the registry in which drivers meet."""
