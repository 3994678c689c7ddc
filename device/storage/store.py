"""A data directory, which the service, the commands and the uploader may use at the same time.

Changes are made under a lock on the directory, never held during a screening. A recording's own folder is
locked for as long as it is being written, which is how recovery tells a live one from an interrupted one.

The power may fail at any point, so each change becomes visible in one rename, in this order:

1. `box.json` takes the next sequence number. A cut may skip a number, but never repeats one.
2. The recording's folder appears, already locked and with its header.
3. The result file is written. From here on the recording is finished, and its verdict stands.
4. The ledger and the spreadsheet take the result.

Readers therefore add to the ledger any finished recordings that it lacks. `recover` completes whatever a
cut left between steps 2 and 4, and deletes files that still have temporary names.
"""

import hashlib
import heapq
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import msgspec

from device.common.atomic import TEMPORARY_PREFIX, make_directory, sync_directory, write_atomic
from device.common.errors import DamagedRecording, NewerFormat, StorageError, storing
from device.common.locks import locked
from device.common.sealed import read_sealed, seal
from device.recording import format as fmt
from device.recording.outputs import check_outside_recordings
from device.recording.protocol import Protocol
from device.recording.reader import Recording, read_header
from device.recording.results import Ear, Outcome, Reason, Setup
from device.recording.subjects import clean_subject, subject_key
from device.storage import spreadsheet
from device.storage.clock import Clock, boot_id, uptime_s
from device.storage.ledger import Ledger, Summary, summarise
from device.storage.salvage import salvage
from device.storage.scrub import drop_lines
from device.storage.writer import Writer
from hal.interface import Impedance
from wavefive_base.errors import InputError

DEFAULT_DATA = Path("wavefive-data")
BOX, LEDGER, SPREADSHEET = "box.json", "ledger.jsonl", "results.csv"
MAX_SOURCE_CHARS = 10_000
RESERVE_BYTES = 32_000_000
"""Kept free beyond the longest screening, for logs, results and the file system's own needs."""


class BoxIdentity(msgspec.Struct, frozen=True):
    format: int
    box_id: str
    last_sequence: int
    formerly: dict[str, int] = {}
    """The ids that this card had before it was known to be a copy, each with its last sequence number."""


class Store:
    def __init__(self, root: str | os.PathLike[str] = DEFAULT_DATA, *, for_writing: bool = True) -> None:
        """A directory inside a recording's folder is refused, unless the caller means only to read it."""
        self.root = Path(root)
        if for_writing:
            check_outside_recordings(self.root)
        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"{self.root}: the data directory must be a folder")
        self.recordings = self.root / "recordings"
        self.clock = Clock(self.root)
        self.ledger = Ledger(self.root / LEDGER)

    @property
    def box_id(self) -> str:
        """Random, and made on first use."""
        return self.identity().box_id

    def identity(self) -> BoxIdentity:
        with suppress(DamagedRecording):
            return read_sealed(self.root / BOX, BoxIdentity)
        with self._changing():
            return self._box()

    def renew_identity(self) -> tuple[str, str]:
        """Returns the old id and the new. The sequence numbers go on from where they were."""
        with self._changing():
            old = self._box()
            last = max([old.last_sequence, *map(_sequence, self.ids()[-1:])])
            new = BoxIdentity(1, os.urandom(6).hex(), last, old.formerly | {old.box_id: last})
            write_atomic(self.root / BOX, seal(new))
        return old.box_id, new.box_id

    def ids(self) -> list[str]:
        """Of the recordings on the card, finished or not, oldest first."""
        names = os.listdir(self.recordings) if self.recordings.is_dir() else []
        return sorted(filter(fmt.ID_PATTERN.fullmatch, names), key=lambda name: (_sequence(name), name))

    def path(self, recording_id: str) -> Path:
        if not fmt.ID_PATTERN.fullmatch(recording_id):
            raise InputError(f"{recording_id!r} is not the id of a recording")
        return self.recordings / recording_id

    def is_finished(self, recording_id: str) -> bool:
        return os.path.lexists(self.path(recording_id) / fmt.RESULT)

    def free_bytes(self) -> int:
        places = (self.recordings, *self.recordings.absolute().parents)
        return shutil.disk_usage(next(place for place in places if place.exists())).free

    def bytes_needed(self, protocol: Protocol, rate_hz: int) -> int:
        """The free space without which no screening starts: both ears at full length, and the reserve."""
        turns = 1 if protocol.stimulus.both_ears_at_once else 2
        # A sample is up to three 4-byte counts, and 5 % is allowed for everything stored beside the samples.
        return int(1.05 * turns * protocol.decision.max_seconds * rate_hz * 12) + RESERVE_BYTES

    def require_space(self, protocol: Protocol, rate_hz: int) -> None:
        free, needed = self.free_bytes(), self.bytes_needed(protocol, rate_hz)
        if free < needed:
            raise StorageError(
                f"too little space in {self.root}: {free // 10**6} MB free, and a screening needs "
                f"{-(-needed // 10**6)} MB. Upload the recordings, or move them off the card"
            )

    def begin(
        self,
        setup: Setup,
        *,
        subject: str | None = None,
        impedance: Impedance | None = None,
        screener: str | None = None,
        gestational_weeks: float | None = None,
        control: bool = False,
        wait: bool = False,
    ) -> Writer:
        """Start a recording. With `wait`, a slow card holds up the caller: only for a simulation's sake."""
        subject = None if subject is None else clean_subject(subject)
        is_utf8 = setup.source.encode(errors="ignore").decode() == setup.source
        if not is_utf8 or len(setup.source) > MAX_SOURCE_CHARS:
            raise InputError(f"a source must be UTF-8 text of at most {MAX_SOURCE_CHARS} characters")
        self.require_space(setup.protocol, setup.amplifier.rate_hz)
        with self._changing(), ExitStack() as lock:
            header = msgspec.structs.replace(
                self._next_header(setup, subject, control),
                impedance=impedance,
                screener=screener and clean_subject(screener),
                gestational_weeks=gestational_weeks,
            )
            content, path = seal(header), self.path(header.id)
            # The folder gets its name only once it is locked and has a header.
            draft = self.recordings / (TEMPORARY_PREFIX + header.id)
            draft.mkdir()
            lock.enter_context(locked(draft))
            write_atomic(draft / fmt.HEADER, content)
            draft.rename(path)
            sync_directory(self.recordings)
            sha256 = hashlib.sha256(content).hexdigest()
            return Writer(path, header, sha256, wait=wait, lock=lock.pop_all(), on_finished=self._finished)

    def recover(self, tick: Callable[[], None] | None = None) -> list[Summary]:
        """Finish interrupted recordings as INCOMPLETE and return them; bring the logs up to date.

        Left alone are recordings being written, those without an intact header, and those that the ledger
        knows to have had a result: what was announced is never overruled.
        `tick` is called every few seconds of signal, for a watchdog.
        """
        if not self.recordings.is_dir():
            return []
        with storing(self.root):
            unfinished = [name for name in self._not_in_ledger() if not self.is_finished(name)]
            recovered = [summary for name in unfinished if (summary := self._recover(name, tick))]
        with self._changing():
            _remove_temporaries(self.recordings)
            for name in (BOX, LEDGER):
                _remove_temporaries(self.root, name)
            self._box()
            self.ledger.mend()
            self._update_logs()
        return recovered

    def remove(self, recording_id: str) -> None:
        """Delete a finished recording, all or nothing. Its result stays in the logs.

        The caller answers for there being a copy: nothing in this package deletes a recording unasked.
        """
        path = self.path(recording_id)
        with self._changing():
            if not path.exists():
                return
            if not self.is_finished(recording_id):
                raise StorageError(f"recording {recording_id} is not finished, so it cannot be removed")
            if all(summary.id != recording_id for summary in self.ledger):
                self._update_logs()
            hidden = path.rename(self.recordings / (TEMPORARY_PREFIX + recording_id))
            sync_directory(self.recordings)
            shutil.rmtree(hidden)

    def erase(self, ids: set[str]) -> None:
        """Delete these recordings, and their lines in every log. After a power cut, call it again."""
        with self._changing():
            self._update_logs()  # the ledger then knows their identifiers, and is the last to forget them
            subjects = {one.subject for one in self.ledger if one.id in ids and one.subject}
            for name in ids.intersection(self.ids()):
                self.path(name).rename(self.recordings / (TEMPORARY_PREFIX + name))
            _remove_temporaries(self.recordings)
            sync_directory(self.recordings)
            for path in (self.ledger.rejects, *spreadsheet.set_aside_copies(self.root / SPREADSHEET)):
                drop_lines(path, ids, subjects)
            for path in (self.root / SPREADSHEET, self.ledger.path):
                drop_lines(path, ids)
            for ending in (".jsonl", ".csv", ".txt"):
                _remove_temporaries(self.root, ending)

    def recent(self, n: int) -> list[Summary]:
        """The last `n` results, newest first, including those whose recordings were removed."""
        return heapq.nlargest(n, self._summaries(), key=lambda summary: summary.sequence)

    def history(self, subject: str, *, simulated: bool) -> list[Summary]:
        """The results for one identifier, oldest first. Not control runs; practice runs are kept apart."""
        key = subject_key(subject)
        found = (s for s in self._summaries() if s.simulated == simulated and _is_about(s, key))
        return sorted(found, key=lambda summary: summary.sequence)

    def tries(self, subject: str, *, simulated: bool) -> list[dict[Ear, Outcome]]:
        """How each screening of an identifier ended, oldest first, for the ears that could have passed.

        An ear that averaged no sweep had no chance. One whose result is not known is taken to have had.
        """
        history = self.history(subject, simulated=simulated)
        found = [{ear: one.outcome for ear, one in s.ears.items() if one.sweeps} for s in history]
        key = subject_key(subject)
        for name in set(self._not_in_ledger()) - {summary.id for summary in history}:
            with suppress(DamagedRecording):
                header, _ = read_header(self.path(name))
                if header.setup.simulated == simulated and _is_about(header, key):
                    found.append(dict.fromkeys(header.setup.ears, Outcome.INCOMPLETE))
        return [ears for ears in found if ears]

    def attempts(self, subject: str, *, simulated: bool) -> int:
        """How many screenings gave an identifier a chance of a PASS."""
        return len(self.tries(subject, simulated=simulated))

    @contextmanager
    def _changing(self) -> Iterator[None]:
        with storing(self.root):
            make_directory(self.recordings)
            with locked(self.root):
                yield

    def _box(self) -> BoxIdentity:
        """Made if it is missing; rebuilt from the ledger and the recordings if it is damaged."""
        try:
            return read_sealed(self.root / BOX, BoxIdentity)
        except NewerFormat:
            raise
        except DamagedRecording:
            known = [(summary.sequence, summary.box_id) for summary in self._summaries()]
        for name in self._not_in_ledger():
            with suppress(DamagedRecording):
                known.append((_sequence(name), read_header(self.path(name))[0].box_id))
        sequence, box_id = max(known, default=(0, os.urandom(6).hex()))
        box = BoxIdentity(1, box_id, sequence, {one: last for last, one in sorted(known) if one != box_id})
        write_atomic(self.root / BOX, seal(box))
        return box

    def _next_header(self, setup: Setup, subject: str | None, control: bool) -> fmt.Header:
        box, stamp = self._box(), self.clock.now()
        sequence = max([box.last_sequence, *map(_sequence, self.ids()[-1:])]) + 1
        header = fmt.Header(
            id=f"{sequence:06d}-{os.urandom(6).hex()}",
            box_id=box.box_id,
            sequence=sequence,
            started=stamp.time,
            date_trusted=stamp.trusted,
            subject=subject,
            attempt=self.attempts(subject, simulated=setup.simulated) + 1
            if subject and not control
            else None,
            control=control,
            boot_id=boot_id() or None,
            uptime_s=round(uptime_s(), 3),
            setup=setup,
        )
        write_atomic(self.root / BOX, seal(msgspec.structs.replace(box, last_sequence=sequence)))
        return header

    def _finished(self) -> None:
        # The result is durable already. If the logs cannot take it now, the next update finds it.
        with suppress(StorageError, NewerFormat), self._changing():
            self._update_logs()

    def _recover(self, name: str, tick: Callable[[], None] | None) -> Summary | None:
        path = self.path(name)
        skipped = (DamagedRecording, FileNotFoundError, NotADirectoryError)
        with suppress(*skipped), locked(path, wait=False) as is_idle:
            if is_idle and not self.is_finished(name):
                ending = salvage(path, Reason.INTERRUPTED, tick)
                _remove_temporaries(path)
                write_atomic(path / fmt.RESULT, seal(ending))
                return summarise(read_header(path)[0], ending)
        return None

    def _update_logs(self) -> None:
        for summary in self._unlogged():
            self.ledger.append(summary)
        spreadsheet.bring_up_to_date(self.root / SPREADSHEET, self.ledger)

    def _not_in_ledger(self) -> list[str]:
        names = dict.fromkeys(self.ids())
        for summary in self.ledger:
            names.pop(summary.id, None)
        return list(names)

    def _unlogged(self) -> Iterator[Summary]:
        for name in filter(self.is_finished, self._not_in_ledger()):
            with suppress(InputError, FileNotFoundError):
                recording = Recording(self.path(name))
                if recording.ending and recording.header.id == name:
                    yield summarise(recording.header, recording.ending)

    def _summaries(self) -> Iterator[Summary]:
        unlogged = {summary.id: summary for summary in self._unlogged()}
        yield from (summary for summary in self.ledger if summary.id not in unlogged)
        yield from unlogged.values()


def _sequence(recording_id: str) -> int:
    return int(recording_id.partition("-")[0])


def _is_about(screening: Summary | fmt.Header, key: str) -> bool:
    return screening.subject is not None and not screening.control and subject_key(screening.subject) == key


def _remove_temporaries(folder: Path, ending_in: str = "") -> None:
    for path in folder.glob(f"{TEMPORARY_PREFIX}*{ending_in}"):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()
