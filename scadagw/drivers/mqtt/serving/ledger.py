"""The commands that have come through a broker, kept on disk so that none runs twice."""

from hashlib import blake2s

from scadagw.journal.journal import Journal
from scadagw.tags.command import Command, Result, unknown
from scadagw.tags.commandjson import command_json, read_result, result_json

REMEMBERED = 256

_INTERRUPTED = unknown("the gateway stopped before it had the result")


def digest_of(tag_name: str, command: Command, time: int) -> str:
    """What tells a repeat from another command with the same id."""
    return blake2s(ascii([tag_name, time, command_json(command)]).encode(), digest_size=8).hexdigest()


class Ledger:
    """What it forgets raises a floor: a command that is no newer than that may have been seen."""

    def __init__(self, journal: Journal, queue: str) -> None:
        self._journal = journal
        self._note = f"mqtt-commands:{queue}"
        floor, entries = journal.noted(self._note) or (0, ())
        self._floor = int(floor)
        self._entries: dict[str, tuple[int, dict[str, str], str]] = dict(entries)
        self.running: set[str] = set()

    def result_of(self, command_id: str) -> Result | None:
        entry = self._entries.get(command_id)
        return read_result(entry[1]) if entry else None

    def is_taken(self, command_id: str, digest: str) -> bool:
        """Whether a different command has had this id."""
        return command_id in self._entries and self._entries[command_id][2] != digest

    def may_have_forgotten(self, time: int, horizon: int) -> bool:
        """`horizon` is the latest time that a command may bear now. A floor beyond it is a clock's error."""
        return time <= self._floor <= horizon

    def begin(self, command_id: str, digest: str, time: int, horizon: int) -> None:
        self.running.add(command_id)
        self._entries[command_id] = min(time, horizon), result_json(_INTERRUPTED), digest
        if len(self._entries) > REMEMBERED:
            forgotten, *_ = self._entries.pop(next(iter(self._entries)))
            self._floor = max(forgotten, self._floor if self._floor <= horizon else 0)
        self._save()

    def end(self, command_id: str, result: Result) -> None:
        self.running.discard(command_id)
        if command_id in self._entries:
            time, _, digest = self._entries[command_id]
            self._entries[command_id] = time, result_json(result), digest
            self._save()

    def _save(self) -> None:
        self._journal.note(self._note, [self._floor, dict(self._entries)])
