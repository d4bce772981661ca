"""Turns other products' configurations into sites."""
