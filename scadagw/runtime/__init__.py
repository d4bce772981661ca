"""Time, threads and logs: what every layer needs in order not to block or flood."""
