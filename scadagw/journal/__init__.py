"""Durable event queues and last values."""
