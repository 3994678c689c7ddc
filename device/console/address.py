"""Where the local console's socket is. Never on the card, which may be full or read-only."""

import hashlib
import os
import stat
import tempfile
from pathlib import Path

from wavefive_base.errors import OperationError

INSTALLED = Path("/run/wavefive/console.sock")

# The client's first byte is a sum of these. The service's last byte is the exit status, which no text holds.
TERMINAL, ONE_COMMAND = 1, 2
STATUS_BYTES = (0, 1, 2)


def desk_socket(data_dir: Path) -> Path:
    """The socket of this user's service on `data_dir`, in a folder that nobody else can enter."""
    folder = Path(tempfile.gettempdir()) / f"wavefive-{os.geteuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o077:
        raise OperationError(f"{folder} is not a private folder of yours: remove it, or give --socket")
    return folder / f"{hashlib.sha256(os.fsencode(data_dir.resolve())).hexdigest()[:12]}.sock"


def service_socket(data_dir: Path) -> Path:
    runtime = os.environ.get("RUNTIME_DIRECTORY", "").partition(":")[0]
    return Path(runtime) / INSTALLED.name if runtime else desk_socket(data_dir)
