"""The side that takes values from a broker, and sends commands back."""
