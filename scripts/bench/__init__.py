"""Measures the real program against its targets, and beside other stacks. See docs/performance.rst."""
