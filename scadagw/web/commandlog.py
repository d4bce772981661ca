"""Reads the end of the command log. It blocks."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

_TAIL = 400_000


def recent_commands(path: Path, limit: int) -> list[dict[str, Any]]:
    """The newest first, each with its result if it has one."""
    commands: dict[tuple[str, str], dict[str, Any]] = {}
    for line in reversed(_tail(path.with_name(f"{path.name}.1")) + _tail(path)):
        with suppress(ValueError, KeyError, TypeError):  # a line that the seek, or a crash, has cut
            entry = json.loads(line)
            commands.setdefault((entry["id"], entry["tag"]), entry)
        if len(commands) > limit:
            break
    return list(commands.values())[:limit]


def _tail(path: Path) -> list[bytes]:
    try:
        with path.open("rb") as file:
            file.seek(max(0, file.seek(0, 2) - _TAIL))
            return file.read().splitlines()
    except FileNotFoundError:
        return []
