"""One gateway under load and faults, on every protocol. See docs/steadiness.rst."""
