"""Moeller easy400 and easy600 relays, over SUCOM-E."""
