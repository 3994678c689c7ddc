"""Find the files that belong together."""

from pathlib import Path


def sibling(path: Path, *names: str) -> Path | None:
    """The first of these files that lies beside `path`, in any letter case."""
    beside = {other.name.lower(): other for other in path.parent.iterdir()}
    candidates = (p for name in names for p in (path.parent / name, beside.get(name.lower())))
    return next((p for p in candidates if p is not None and p.is_file()), None)
