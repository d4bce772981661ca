"""Fuzzes our parsers with atheris. See docs/steadiness.rst."""
