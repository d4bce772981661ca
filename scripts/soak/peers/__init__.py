"""The devices and control centres around the gateway."""
