"""The `dnp3-outstation` driver: serves tags to masters."""
