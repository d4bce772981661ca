"""The journal's file. Every call blocks: after start-up, only the journal's worker makes them."""

import json
import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from itertools import chain, count
from pathlib import Path
from typing import Any, NamedTuple

from attrs import Factory, define

from scadagw.journal import schema
from scadagw.journal.event import ChunkError, Event, pack_chunk, unpack_chunk

EVENTS_PER_CHUNK = 1024
PRUNING_STEP = 8 * EVENTS_PER_CHUNK
_MAGIC = b"SQLite format 3\0"


class JournalError(Exception):
    pass


class Refused(JournalError):
    """The file is not ours to touch."""

    def __init__(self, problem: str, mend: str) -> None:
        super().__init__(problem)
        self.mend = mend


class Damaged(JournalError):
    """The file's contents cannot be trusted."""


class DiskFailure(JournalError):
    """The disk is full, read-only or failing. It may recover."""


class LaneRow(NamedTuple):
    id: int
    queue: str
    event_class: int
    stream: str
    quality_only: bool
    head: int
    tail: int


@define
class Records:
    """Rows of the file: all of them when it is opened, the changed ones in a commit."""

    tags: Sequence[tuple[int, str, str]] = ()
    last_values: Sequence[tuple[int, Any, int, int, int, bool]] = ()
    lanes: Sequence[LaneRow] = ()
    notes: Mapping[str, Any] = Factory(dict)
    forgotten: Sequence[int] = ()  # in a commit only: tags that are to have no last value
    # By lane id, in a commit only: the events that end at the lane's tail.
    events: Mapping[int, Sequence[Event]] = Factory(dict)


@contextmanager
def _translated() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise DiskFailure(error.strerror or str(error)) from None
    except (ChunkError, json.JSONDecodeError, UnicodeDecodeError) as error:
        raise Damaged(str(error)) from None
    except sqlite3.Error as error:
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        if code in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise Refused(
                "another process holds it", "stop that one, or set another `state` folder"
            ) from None
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
            raise Damaged(str(error)) from None
        raise DiskFailure(str(error)) from None


class Database:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._connection: sqlite3.Connection | None = None
        self._writable = False
        self._pruned: dict[int, int] = {}  # by lane: the position up to which its chunks are deleted
        self._file: os.stat_result | None = None
        # Its `next_id` when we read it. Only a journal that we could not yet write is ever opened again.
        self._loaded_state: int | None = None

    def open(self) -> None:
        """Open for writing, as the only process, creating or migrating the file if need be."""
        self.close()
        with _translated():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self._check_header()
            connection = self._connect("mode=rwc")
            version = self._version(connection)
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            # A small log, so that it is not the log that fills a small disk.
            connection.execute("PRAGMA wal_autocheckpoint = 250")
            connection.execute("PRAGMA journal_size_limit = 4000000")
            connection.executescript("BEGIN EXCLUSIVE; COMMIT")
            for number, script in enumerate(schema.MIGRATIONS[version:], version + 1):
                stamp = f"PRAGMA application_id = {schema.APPLICATION_ID}; PRAGMA user_version = {number}"
                connection.executescript(f"BEGIN; {script}; {stamp}; COMMIT")
                # The version must reach the main file's header, where an older release looks first.
                connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            self._file = self.path.stat()
        self._writable = True

    def open_read_only(self) -> bool:
        """Open on a disk that cannot be written. False if nothing has been stored there."""
        self.close()
        with _translated():
            if not self.path.is_file() or not self.path.stat().st_size:
                return False
            # Locks and a new write-ahead log both need a writable disk.
            unlocked = "win32-none" if os.name == "nt" else "unix-none"
            has_log = self.path.with_name(f"{self.path.name}-wal").exists()
            return self._version(self._connect(f"mode=ro&vfs={unlocked}" if has_log else "immutable=1")) > 0

    def close(self) -> None:
        connection, self._connection, self._writable = self._connection, None, False
        if connection is not None:
            connection.close()

    def load(self) -> Records:
        with _translated():
            query = self._opened().execute
            self._loaded_state = self._state()
            return Records(
                tags=query("SELECT id, name, type FROM tags").fetchall(),
                last_values=query("SELECT * FROM last_values").fetchall(),
                lanes=list(map(LaneRow._make, query("SELECT * FROM lanes"))),
                notes={name: json.loads(text) for name, text in query("SELECT name, json FROM notes")},
            )

    def read(self, lane: int, start: int, stop: int) -> list[Event]:
        """The lane's events from position `start`, up to but not including `stop`."""
        events: list[Event] = []
        query = "SELECT start, events FROM chunks WHERE lane = ? AND stop > ? ORDER BY stop"
        with _translated(), closing(self._opened().execute(query, (lane, start))) as chunks:
            for first, chunk in chunks:
                position = start + len(events)
                if first > position or not isinstance(chunk, bytes):
                    break
                events += unpack_chunk(chunk, position - first, stop - first)
                if start + len(events) == stop:
                    return events
        raise Damaged("stored events are missing")

    def commit(self, records: Records) -> None:
        """Write all or nothing, safe against power loss. Repeating a commit does no harm."""
        if not self._writable:
            self._regain()
        with _translated():
            if not self._is_in_place():
                raise Damaged("its file has been removed or replaced")
        try:
            self._write(records)
        except DiskFailure:
            with suppress(sqlite3.Error):
                self._opened().execute("PRAGMA wal_checkpoint(RESTART)")  # lets the log's space be reused
            raise

    def _write(self, records: Records) -> None:
        connection = self._opened()
        if self._moves_only_heads(records):
            with _translated():
                self._replace("lanes", records.lanes)  # one statement is a transaction of its own
            return
        with _translated(), connection:
            connection.execute("BEGIN")
            self._replace("tags", records.tags)
            self._replace("last_values", records.last_values)
            for tag in records.forgotten:
                connection.execute("DELETE FROM last_values WHERE tag = ?", (tag,))
            self._replace("lanes", records.lanes)
            self._replace("notes", [(name, json.dumps(note)) for name, note in records.notes.items()])
            for lane in records.lanes:
                self._write_lane(lane, records.events[lane.id])

    def _moves_only_heads(self, records: Records) -> bool:
        """As most commits do while a backlog drains. Their confirmed chunks are deleted a few at a time."""
        if (
            records.tags
            or records.last_values
            or records.notes
            or records.forgotten
            or len(records.lanes) != 1
        ):
            return False
        (lane,) = records.lanes
        is_due = lane.head == lane.tail or lane.head - self._pruned.get(lane.id, 0) >= PRUNING_STEP
        return not is_due and not records.events[lane.id]

    def set_aside(self) -> Path | None:
        """Rename the file and its log, and return the new name; None if the file is gone."""
        self.close()
        stem = f"{self.path.stem}.damaged-{datetime.now(UTC):%Y%m%dT%H%M%SZ}"
        names = (f"{stem}{f'-{n}' if n else ''}{self.path.suffix}" for n in count())
        aside = next(path for path in map(self.path.with_name, names) if not path.exists())
        with _translated():
            for suffix in ("-wal", "-shm", ""):
                old = self.path.with_name(self.path.name + suffix)
                if old.exists():
                    old.rename(aside.with_name(aside.name + suffix))
            self._loaded_state = None
            return aside if aside.exists() else None

    def _is_in_place(self) -> bool:
        try:
            return self._file is not None and os.path.samestat(self._file, self.path.stat())
        except (FileNotFoundError, NotADirectoryError):
            return False

    def _regain(self) -> None:
        try:
            self.open()
        except DiskFailure:
            self.open_read_only()
            raise
        with _translated():
            if self._state() != self._loaded_state:
                # Such as a partition mounted late. Its numbers for tags and lanes are not ours.
                self._writable = False
                raise Damaged("another journal has taken its place")

    def _state(self) -> int | None:
        row = self._opened().execute("SELECT json FROM notes WHERE name = 'next_id'").fetchone()
        return json.loads(row[0]) if row else None

    def _opened(self) -> sqlite3.Connection:
        if self._connection is None:
            raise DiskFailure("the journal is not open")
        return self._connection

    def _connect(self, parameters: str) -> sqlite3.Connection:
        uri = f"{self.path.absolute().as_uri()}?{parameters}"
        self._connection = sqlite3.connect(
            uri, uri=True, timeout=0, isolation_level=None, check_same_thread=False
        )
        self._connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        return self._connection

    def _check_header(self) -> None:
        """Look before SQLite does: merely opening and closing a file can rewrite it, or drop its log."""
        if not self.path.exists():
            return
        with self.path.open("rb") as file:
            header = file.read(100)
        log = self.path.with_name(f"{self.path.name}-wal")
        if not header and log.exists() and log.stat().st_size:
            raise Damaged("it is empty, though its log is not")
        if header and not header.startswith(_MAGIC):
            raise Damaged("it is not a database")
        _refuse_newer(int.from_bytes(header[60:64]))

    @staticmethod
    def _version(connection: sqlite3.Connection) -> int:
        version: int = connection.execute("PRAGMA user_version").fetchone()[0]
        _refuse_newer(version)
        is_ours = connection.execute("PRAGMA application_id").fetchone()[0] == schema.APPLICATION_ID
        if not is_ours and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
            raise Damaged("it is not a scadagw journal")
        return version

    def _replace(self, table: str, rows: Sequence[Sequence[object]]) -> None:
        # Many rows to a statement: executemany would wait for the interpreter's lock after each row.
        if not rows:
            return
        placeholder = f"({','.join('?' * len(rows[0]))})"
        done = 0
        while done < len(rows):
            # Powers of two keep the statements few enough to stay prepared.
            size = 1 << min(len(rows) - done, 512).bit_length() - 1
            statement = f"REPLACE INTO {table} VALUES {','.join([placeholder] * size)}"
            self._opened().execute(statement, list(chain.from_iterable(rows[done : done + size])))
            done += size

    def _write_lane(self, lane: LaneRow, events: Sequence[Event]) -> None:
        execute = self._opened().execute
        start = lane.tail - len(events)
        execute("DELETE FROM chunks WHERE lane = ? AND stop <= ?", (lane.id, lane.head))
        self._pruned[lane.id] = lane.head
        # A commit that was reported as failed may have reached the disk all the same.
        execute("DELETE FROM chunks WHERE lane = ? AND stop > ?", (lane.id, start))
        for offset in range(0, len(events), EVENTS_PER_CHUNK):
            part = events[offset : offset + EVENTS_PER_CHUNK]
            row = (lane.id, start + offset, start + offset + len(part), pack_chunk(part))
            execute("INSERT INTO chunks VALUES (?, ?, ?, ?)", row)


def _refuse_newer(version: int) -> None:
    if version > len(schema.MIGRATIONS):
        raise Refused(
            f"a newer release wrote it (format {version}; this release reads up to {len(schema.MIGRATIONS)})",
            "upgrade scadagw, or set another `state` folder",
        )
