"""Judge uploaded files in a process of their own, so that a bad one cannot stall or end the server."""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import msgspec

from wavefive_base.errors import Error, InputError
from workstation.option_names import IN_COMMAND
from workstation.readers import ReadOptions

MOST_SECONDS = 120
MOST_MEMORY_BYTES = 3_000_000_000
MOST_FILES = 500
MOST_LEVELS = 2_000
MOST_NAME_BYTES = 200


class Part(msgspec.Struct):
    name: str
    size: int


class Job(msgspec.Struct):
    """The first line of an upload. The files' bytes follow it, end to end."""

    files: list[Part]
    profile: str = "newborn"
    levels: str = ""
    options: dict[str, str] = {}


def judge_upload(body: bytes) -> bytes:
    """JSON for the page. The files lie in a private temporary folder, which goes whatever happens."""
    first_line, _, contents = body.partition(b"\n")
    try:
        job = msgspec.json.decode(first_line, type=Job)
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        raise InputError("the upload does not begin with its list of files") from None
    _check(job, len(contents))
    with tempfile.TemporaryDirectory(prefix="wavefive-series-") as scratch:
        folder, start = Path(scratch, "files"), 0
        folder.mkdir()
        for part in job.files:
            (folder / part.name).write_bytes(memoryview(contents)[start : start + part.size])
            start += part.size
        command = [sys.executable, "-P", "-m", __name__, str(folder)]
        environment = os.environ | {"TMPDIR": scratch, "OPENBLAS_NUM_THREADS": "1"}
        environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
        try:
            done = subprocess.run(
                command, input=first_line, capture_output=True, timeout=MOST_SECONDS, env=environment
            )
        except subprocess.TimeoutExpired:
            raise InputError(f"it took more than {MOST_SECONDS} s: use `wavefive-lab threshold`") from None
    if done.returncode == 2:
        raise InputError(done.stdout.decode(errors="replace"))
    if done.returncode:
        raise InputError("these files could not be analysed: `wavefive-lab threshold` may say why")
    return done.stdout


def _check(job: Job, n_bytes: int) -> None:
    names = [part.name for part in job.files]
    if not 1 <= len(names) <= MOST_FILES:
        raise InputError(f"give from 1 to {MOST_FILES} files at a time")
    for name in names:
        plain = name.strip(".") and "/" not in name and "\0" not in name
        if not plain or len(name.encode()) > MOST_NAME_BYTES:
            raise InputError(f"a file cannot be named {name[:MOST_NAME_BYTES]!r}")
        if names.count(name) > 1:
            raise InputError(f"two files are named {name!r}")
    if min(part.size for part in job.files) < 0 or sum(part.size for part in job.files) != n_bytes:
        raise InputError("the files did not arrive whole")


def _judge(job: Job, folder: Path) -> dict[str, Any]:
    from dataclasses import replace

    from workstation.analysis import table, text, thresholds
    from workstation.analysis.levels import parse_levels

    try:
        given = {name: value.strip() for name, value in job.options.items() if value.strip()}
        options = msgspec.convert(given, ReadOptions, strict=False)
    except msgspec.ValidationError as error:
        raise InputError(f"a setting is wrong: {error}") from None
    levels_db = parse_levels(job.levels) if job.levels.strip() else None
    # Several files are read as a folder is, so that one stray file costs only a warning.
    paths = [folder / part.name for part in job.files] if levels_db or len(job.files) == 1 else [folder]
    study = thresholds(paths, options, job.profile, levels_db)
    if sum(len(found.levels) for found in study.series) > MOST_LEVELS:
        raise InputError(f"there are more than {MOST_LEVELS} levels: use `wavefive-lab threshold --csv`")
    series = []
    for found in study.series:
        found = replace(found, files={db: Path(path.name) for db, path in found.files.items()})
        levels = [
            {
                "row": row,
                "reason": analysis.reason,
                "time_ms": traces.time_ms.round(4).tolist() if traces else [],
                "uv": traces.average_uv.round(4).tolist() if traces else [],
                "halves_uv": traces.halves_uv.round(4).tolist() if traces else [],
            }
            for row, analysis in zip(table.rows_of(found), found.levels.values(), strict=True)
            for traces in [analysis.traces]
        ]
        notes, warnings = text.remarks(list(found.levels.values()))
        series.append(
            {
                "title": text.title(found),
                "verdict": text.threshold_line(found),
                "ear": found.ear,
                "simulated": found.simulated,
                "notes": notes,
                "warnings": [*found.warnings, *warnings],
                "levels": levels,
            }
        )
    return {"columns": table.COLUMNS, "warnings": study.warnings, "series": series}


def main(folder: Path) -> int:
    resource.setrlimit(resource.RLIMIT_AS, (MOST_MEMORY_BYTES, MOST_MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    os.nice(5)
    IN_COMMAND.set(True)  # the page labels its settings with the flags' names
    job = msgspec.json.decode(sys.stdin.buffer.read(), type=Job)
    try:
        said, status = json.dumps(_judge(job, folder), allow_nan=False), 0
    except Error as error:
        said, status = str(error), 2
    except MemoryError:
        said, status = "these files need more memory than the page allows: use `wavefive-lab threshold`", 2
    said = said.replace(f"{folder}/", "").replace(str(folder), "the files")
    sys.stdout.buffer.write(said.encode(errors="replace"))
    return status


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
