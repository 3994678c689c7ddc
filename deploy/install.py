"""Set up a wavefive box: `sudo python3 -m deploy.install`. Running it again is safe, and upgrades."""

import argparse
import os
import platform
import sys
from pathlib import Path

from deploy import configure, live
from deploy.tree import InstallError, Tree

_NEXT = {
    "install": "Reboot, calibrate, and then lock the root.",
    "lock": "Reboot, and then run this with verify: only that shows that the root is locked.",
    "unlock": "The root is writable from the next boot. Run the installer then, before upgrading anything.",
}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python3 -m deploy.install", description=__doc__)
    parser.add_argument(
        "action",
        nargs="?",
        choices=[*_NEXT, "verify"],
        default="install",
        help="install (the default); lock makes the root read-only; verify checks it; unlock undoes it",
    )
    parser.add_argument("--root", metavar="DIR", help="only write the files, under DIR; run no command")
    parser.add_argument("--barcode", metavar="VENDOR:PRODUCT", help="the barcode reader's USB ID, from lsusb")
    options = parser.parse_args(arguments)
    if options.barcode is not None and options.action != "install":
        parser.error("--barcode goes only with install")
    if options.root is not None and options.action == "verify":
        parser.error("verify looks at the running box, so it takes no --root")
    umask = os.umask(0o022)
    try:
        if options.action == "verify":
            return _verify()
        tree = _on_the_pi(options) if options.root is None else _staged(options)
    except (InstallError, OSError) as error:
        print(f"install: {error}", file=sys.stderr)
        return 2 if isinstance(error, InstallError) else 1
    finally:
        os.umask(umask)
    print("\n".join(f"wrote {name}" for name in tree.changed) or "No file needed changing.")
    if options.root is not None and options.action == "install":
        print("These are the files alone. Run the installer on the Pi to add the software.")
    else:
        print(_NEXT[options.action])
    return 0


def _this_pi() -> Tree:
    tree = Tree(Path("/"))
    live.require_pi(tree, platform.machine(), os.geteuid())
    return tree


def _verify() -> int:
    problems = live.verify(_this_pi())
    for problem in problems:
        print(f"install: {problem}", file=sys.stderr)
    if not problems:
        print("The root is locked, and only the data partition is written.")
    return int(bool(problems))


def _on_the_pi(options: argparse.Namespace) -> Tree:
    tree = _this_pi()
    if options.action == "install":
        live.install(tree, options.barcode)
    else:
        (live.lock if options.action == "lock" else live.unlock)(tree)
    return tree


def _staged(options: argparse.Namespace) -> Tree:
    tree = staging_tree(options.root)
    if options.action == "install":
        configure.configure(tree, options.barcode)
    else:
        (configure.lock if options.action == "lock" else configure.unlock)(tree)
    return tree


def staging_tree(root: str) -> Tree:
    """An unset shell variable must not turn a trial run on the workstation's own root."""
    tree = Tree(Path(root))
    if not root or tree.root == Path("/"):
        raise InstallError("--root must name a folder other than /; on the Pi itself, leave it out")
    return tree


if __name__ == "__main__":
    sys.exit(main())
