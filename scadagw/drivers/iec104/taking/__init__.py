"""The controlling side: takes values, and sends commands."""
