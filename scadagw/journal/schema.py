"""The journal's format. Its version is the number of migrations that it has had."""

APPLICATION_ID = 0x53434757  # "SCGW"

# Append only: every released format must reach the current one through this list.
MIGRATIONS: list[str] = [
    """
    CREATE TABLE tags (
        id INTEGER PRIMARY KEY, name TEXT NOT NULL, type TEXT NOT NULL
    );
    CREATE TABLE last_values (
        tag INTEGER PRIMARY KEY, value, flags INTEGER NOT NULL, time INTEGER NOT NULL,
        time_source INTEGER NOT NULL, commanded INTEGER NOT NULL
    );
    CREATE TABLE lanes (
        id INTEGER PRIMARY KEY, queue TEXT NOT NULL, class INTEGER NOT NULL, stream TEXT NOT NULL,
        quality_only INTEGER NOT NULL, head INTEGER NOT NULL, tail INTEGER NOT NULL
    );
    CREATE TABLE chunks (
        lane INTEGER NOT NULL, start INTEGER NOT NULL, stop INTEGER NOT NULL, events BLOB NOT NULL
    );
    CREATE UNIQUE INDEX chunks_in_order ON chunks (lane, stop);
    CREATE TABLE notes (
        name TEXT PRIMARY KEY, json TEXT NOT NULL
    );
    """,
]
