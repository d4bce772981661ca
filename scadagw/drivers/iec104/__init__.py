"""IEC 60870-5-104, as client, as server, and in the balanced Sinaut dialect, which is both."""
