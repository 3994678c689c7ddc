"""What the rig needs of the machine that it runs on: tools, a cache, and a way to run commands."""

import fcntl
import hashlib
import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

PROJECT = Path(__file__).resolve().parents[3]
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "wavefive-arm"
LOGS = PROJECT / "build" / "arm"
TOOLS = (
    *("qemu-system-arm", "qemu-user", "device-tree-compiler", "kmod", "cpio", "systemd"),
    *("e2fsprogs", "dosfstools", "mtools", "fakeroot", "python3", "git"),
)
AS_ROOT = () if os.geteuid() == 0 else ("fakeroot",)
"""Goes before a command that must see the files of a root file system as root's."""
TIED = ("setpriv", "--pdeathsig", "KILL")
"""Goes before a command that must end with this process, however this process ends."""

_BEGAN_S = time.monotonic()


class Failure(Exception):
    """A check did not hold, or the rig could not make it."""


def say(text):
    minutes, seconds = divmod(int(time.monotonic() - _BEGAN_S), 60)
    print(f"{minutes:3}:{seconds:02}  {text}", flush=True)


def expect(holds, claim, evidence=""):
    if not holds:
        raise Failure(f"it is not true that {claim}\n{evidence}")
    say(f"ok  {claim}")


def run(*command, **options):
    """The command's output."""
    words = [str(word) for word in command]
    done = subprocess.run([*TIED, *words], capture_output=True, text=True, errors="replace", **options)
    if done.returncode:
        output = (done.stdout + done.stderr)[-4000:]
        raise Failure(f"{shlex.join(words)[:300]} ended with status {done.returncode}\n{output}")
    return done.stdout


def write(path, text, mode=0o644):
    """Always a new file, since the old one may be a hard link into the cache."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    path.write_text(text)
    path.chmod(mode)


def link(path, target):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.unlink(missing_ok=True)
    path.symlink_to(target)


def link_tree(source, target):
    """Copy by hard links, which takes no time and no space."""
    target.mkdir(parents=True, exist_ok=True)
    run("cp", "--archive", "--link", "--remove-destination", f"{source}/.", target)


def digest(*parts):
    """Of texts, and of the contents of files."""
    total = hashlib.sha256()
    for part in parts:
        total.update(part.read_bytes() if isinstance(part, Path) else str(part).encode())
    return total.hexdigest()[:16]


def cached(name, key, build):
    """The cache's folder `name`, filled anew by `build(folder)` unless it was finished with this key."""
    folder, stamp = CACHE / name, CACHE / f"{name}.key"
    if not (folder.exists() and stamp.exists() and stamp.read_text() == key):
        say(f"making {folder}")
        stamp.unlink(missing_ok=True)
        build(emptied(folder))
        stamp.write_text(key)
    return folder


def emptied(folder):
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder


@contextmanager
def sole_run():
    """Around a whole run. It has the cache to itself, and ends with a message rather than a traceback."""
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    os.umask(0o022)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    for folder in (CACHE, LOGS):
        folder.mkdir(parents=True, exist_ok=True)
    try:
        with open(CACHE / "lock", "w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise Failure(f"another run is using {CACHE}") from None
            _install_tools()
            yield
    except Failure as failure:
        sys.exit(f"FAILED: {failure}\nThe logs are in {LOGS}.")
    except KeyboardInterrupt:
        print("Stopped.", file=sys.stderr)
        sys.exit(130)


def _install_tools():
    if not shutil.which("apt-get"):
        raise Failure("this needs a Debian machine, since the guest is made from its package sources")
    listing = run("dpkg-query", "--show", "--showformat=${db:Status-Status} ${Package}\n").splitlines()
    if missing := [tool for tool in TOOLS if f"installed {tool}" not in listing]:
        say(f"installing {', '.join(missing)}")
        apt = (*(("sudo",) if os.geteuid() else ()), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get")
        run(*apt, "update")
        run(*apt, "install", "--yes", "--no-install-recommends", *missing)
