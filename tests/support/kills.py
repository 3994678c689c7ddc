"""Kills the real service and tears its files, checking that nothing announced is lost."""

import csv
import hashlib
import json
import os
import random
import subprocess
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from device.common.atomic import TEMPORARY_PREFIX
from device.exam.session import replay
from device.recording.format import HEADER, RESULT
from device.recording.reader import Recording
from device.recording.results import EARS, Outcome, Reason
from device.recording.verify import check_recording
from device.storage.audit import check_data_files
from device.storage.store import BOX, LEDGER, SPREADSHEET, Store
from tests.support.running_service import WAVEFIVE, Announcement, RunningService

SOURCE = "sim:normal?amplitude_uv=0.4"
WORKING_S = 2.0


class Ordeal:
    """One data directory, and all that an observer knows must be in it. Breaches go to `failures`."""

    def __init__(self, data: Path, seed: int) -> None:
        self.store, self.random = Store(data), random.Random(seed)
        self.failures: list[str] = []
        self.counts: Counter[str] = Counter()
        self.announced: list[Announcement] = []
        self.blocks: dict[Path, str] = {}
        self.torn: set[Path] = set()
        self._settled: set[str] = set()
        self._start_s = 2.0

    def kill(self, moment: str) -> None:
        """Start the service, check what it made of the last kill, and kill it at a moment of this kind."""
        began_s = time.monotonic()
        with self._service() as box:
            if moment == "starting":
                time.sleep(self.random.uniform(0.3, 1) * self._start_s)
            else:
                box.wait_ready()
                self._start_s = time.monotonic() - began_s
                self.check_after_recovery()
                self._work_until(box, moment)
            box.kill()
            self.announced += box.announced
            self._expect(not any("Traceback" in line for line in box.lines), f"a traceback: {box.lines}")
        self.counts[f"kills while {moment}"] += 1
        for folder in self._unsettled():
            self._check_verify(folder)
            for path in folder.glob("block-*.npz"):
                self.blocks.setdefault(path, _sha256(path))

    def tear(self) -> None:
        """Damage a lately written file, as a card might that loses power with its cache unwritten."""
        root = self.store.root
        latest = [path for folder in self._unsettled()[-2:] for path in sorted(folder.glob("[!.]*"))]
        logs = [root / name for name in (BOX, LEDGER, SPREADSHEET, "events.log") if (root / name).exists()]
        if not (candidates := [path for path in latest + logs if path.stat().st_size > 60]):
            return
        path = self.random.choice(candidates)
        size = path.stat().st_size
        is_appended_to = path.parent == root and path.name != BOX
        os.truncate(path, size - self.random.randint(2, 60 if is_appended_to else size))
        if self.random.random() < 0.5:
            os.truncate(path, size)  # the length was stored and the content was not
        self.counts["files torn"] += 1
        if path.parent != root:
            self.torn.add(path)
            self._check_verify(path.parent)
        elif path.name != "events.log":
            damage, notes = check_data_files(root)
            self._expect(path.name in str([damage, notes]), f"verify does not name {path.name}")

    def conclude(self) -> None:
        """The service must screen once more, and `wavefive verify` must name the torn files and no other."""
        with self._service() as box:
            box.wait_ready()
            box.press()
            self.announced.append(box.wait_result())
            self._expect(box.stop() == 0, "the last service did not stop cleanly")
        self.check_after_recovery()
        self.check_blocks()
        command = [*WAVEFIVE, "verify", str(self.store.root), "--json"]
        run = subprocess.run(command, capture_output=True, check=False)
        named = {Path(fault["file"]) for fault in json.loads(run.stdout)["damage"]}
        self._expect((named, run.returncode) == (self.torn, bool(self.torn)), f"verify: {named ^ self.torn}")

    def check_after_recovery(self) -> None:
        ledger = [(summary.id, *(summary.ears[ear].outcome for ear in EARS)) for summary in self.store.ledger]
        rows = []
        with suppress(FileNotFoundError), (self.store.root / SPREADSHEET).open(encoding="utf-8-sig") as file:
            rows = [
                (row["recording"], row["left_outcome"], row["right_outcome"]) for row in csv.DictReader(file)
            ]
        for log in (ledger, rows):
            self._expect(len({name for name, *_ in log}) == len(log), "a result is logged twice")
        for said in self.announced:
            folder = self.store.path(said.id)
            copies = [said in ledger, said in rows]
            if self._opens(folder):
                result = Recording(folder).result
                stored = result and tuple(result.ears[ear].outcome for ear in EARS)
                self._expect(all(copies) and stored == said[1:], f"{said} is lost: {stored}, {copies}")
            else:
                self._expect(any(copies), f"{said} is in neither log")
        sequences = [name.partition("-")[0] for name in self.store.ids()]
        self._expect(len(set(sequences)) == len(sequences), "a sequence number was used twice")
        self._expect(not check_data_files(self.store.root)[0], "the box's own files were not mended")
        for folder in self._unsettled():
            self._check_verify(folder)
            if self._opens(folder):
                self._check_result(Recording(folder))
            self._settled.add(folder.name)

    def check_blocks(self) -> None:
        for path in self.blocks.keys() - self.torn:
            self._expect(path.exists() and _sha256(path) == self.blocks[path], f"{path} is lost or changed")

    def _check_result(self, recording: Recording) -> None:
        name, ending = recording.path.name, recording.ending
        if ending is None:
            self.failures.append(f"{name} was not recovered")
            return
        self._expect(not any(recording.path.glob(f"{TEMPORARY_PREFIX}*")), f"{name} keeps a temporary file")
        if ending.recovered:
            self.counts["recordings recovered"] += 1
            found = {(ear.outcome, ear.reason) for ear in ending.result.ears.values()}
            self._expect(found == {(Outcome.INCOMPLETE, Reason.INTERRUPTED)}, f"{name} recovered as {found}")
        if not any(path.parent == recording.path for path in self.torn):
            again = replay(recording.header.setup, recording.blocks(), ending.result.ended).result
            self._expect(again == ending.result, f"{name} replays as {again}, not {ending.result}")
            self.counts["recordings replayed"] += 1

    def _work_until(self, box: RunningService, moment: str) -> None:
        """Keep the box screening. Most moments are too brief to be hit by chance, so they are watched for."""
        end_s = time.monotonic() + (self.random.uniform(0, WORKING_S) if moment == "working" else 180)
        n_presses, seen = 0, set(self.store.ids())
        while time.monotonic() < end_s:
            if len(box.announced) == n_presses and box.said("phase")[-1] == "ready":
                if n_presses and moment != "working":
                    return
                box.press()
                n_presses += 1
            names = " ".join(
                name for new in set(self.store.ids()) - seen for name in os.listdir(self.store.path(new))
            )
            if {
                "writing a block": TEMPORARY_PREFIX in names and self.random.random() < 0.5,
                "writing a result": RESULT in names,
                "announcing": bool(box.announced),
            }.get(moment):
                return
            time.sleep(0.0002 if moment.startswith("writing") else 0.002)

    def _service(self) -> RunningService:
        seed = self.random.randrange(10**6)
        return RunningService(self.store.root, "--source", SOURCE, "--fast", "--seed", seed)

    def _unsettled(self) -> list[Path]:
        return [self.store.path(name) for name in self.store.ids() if name not in self._settled]

    def _opens(self, folder: Path) -> bool:
        return not self.torn & {folder / HEADER, folder / RESULT}

    def _check_verify(self, folder: Path) -> None:
        named = {folder / fault.file for fault in check_recording(folder).damage}
        torn = {path for path in self.torn if path.parent == folder}
        self._expect(named == torn, f"verify names {named}, but {torn} were torn")

    def _expect(self, holds: bool, otherwise: str) -> None:
        if not holds:
            self.failures.append(otherwise)


def _sha256(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
