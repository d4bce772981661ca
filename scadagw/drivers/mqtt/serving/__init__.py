"""The side that publishes tags, and takes commands for them."""
