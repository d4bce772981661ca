"""The `dnp3-master` driver: polls outstations."""
