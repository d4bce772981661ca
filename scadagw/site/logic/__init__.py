"""Site plugins: users' own Python, which derives tags, guards and reroutes commands, and runs on timers."""
