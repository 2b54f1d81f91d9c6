"""The folder that holds an installation's own state: TIELINE_HOME."""

import hashlib
import os
import secrets
import tempfile
from pathlib import Path

# The shortest limit on a Unix socket's path among Linux and macOS.
_LONGEST_SOCKET_PATH = 100


def home() -> Path:
    path = Path(os.environ.get("TIELINE_HOME") or "~/.tieline").expanduser().resolve()
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    return path


def secret_key() -> str:
    """Generated on first use. A hard link publishes it whole, even if processes race."""
    path = home() / "secret"
    if not path.exists():
        with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
            draft.write(secrets.token_urlsafe(50))
            draft.flush()
            try:
                os.link(draft.name, path)
            except FileExistsError:
                return path.read_text()
    return path.read_text()


def broker_socket() -> Path:
    """In the home if that path can serve in a socket's URL, else in a private folder."""
    path = home() / "broker.sock"
    text = str(path)
    if len(text) <= _LONGEST_SOCKET_PATH and text.isascii() and not set(text) & set(" %?#;@:"):
        return path
    folder = Path("/tmp") / f"tieline-{hashlib.sha256(os.fsencode(path)).hexdigest()[:16]}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private to this user; remove it")
    return folder / path.name
