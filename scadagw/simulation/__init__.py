"""Simulated devices that offer the points of a driver's column, so that a site can be rehearsed on a desk."""
