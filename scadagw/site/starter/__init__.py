"""The site that `scadagw init` writes."""

import os
import secrets
from importlib.resources import files
from pathlib import Path

from scadagw.config.mistakes import Mistake, Place, SiteError


def write_starter(folder: Path) -> list[Path]:
    """Raises SiteError, and overwrites nothing."""
    contents = {
        folder / name: files(__name__).joinpath(name).read_bytes() for name in ("site.toml", "points.csv")
    }
    contents[folder / "token"] = f"{secrets.token_urlsafe(24)}\n".encode()
    if taken := [path for path in contents if os.path.lexists(path)]:
        raise SiteError(
            Mistake(Place(str(path), 0), "it exists already", "name another folder") for path in taken
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in contents.items():
            path.touch(0o600 if path.name == "token" else 0o666, exist_ok=False)
            path.write_bytes(content)
    except OSError as error:
        mistake = Mistake(
            Place(str(folder), 0), f"cannot write there: {error.strerror}", "name another folder"
        )
        raise SiteError([mistake]) from None
    return list(contents)
