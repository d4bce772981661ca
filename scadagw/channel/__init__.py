"""The connection layer: every way to reach a peer, written once for all drivers."""
