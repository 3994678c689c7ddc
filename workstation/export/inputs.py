"""The recordings that an export is given, and how each stands now."""

import os
from pathlib import Path

from device.recording.format import ID_PATTERN, is_member
from device.recording.reader import Recording
from device.recording.verify import find_recordings
from wavefive_base.errors import InputError
from workstation.archive import summaries
from workstation.archive.access_log import command_user, log_access
from workstation.archive.index import stems_in
from workstation.archive.layout import Archive
from workstation.export.current import Current, archive_holding, from_archive, from_boxes
from workstation.export.outputs import Outputs
from workstation.programme.register import Register


class Inputs:
    """Each recording once, however often it is named or was copied. An archive's word beats a box's.

    An archive that is read-only is indexed in `scratch`.
    """

    def __init__(self, paths: list[Path], outputs: Outputs, scratch: Path) -> None:
        self._scratch = scratch
        self.recordings: dict[str, Recording] = {}
        self._registers: dict[Path, Register] = {}
        self._archived: dict[str, Register] = {}
        for given in paths:
            if given.is_file() and not is_member(given.name):
                raise InputError(f"{given}: export takes a box's recordings, which are folders")
            self._add(given.parent if given.is_file() else given, outputs)
        self.current: dict[str, Current] = from_boxes(self.recordings.values())
        """Of those that have a result, which may have come from a box's log with no recording."""
        for name, register in self._archived.items():
            if current := from_archive(register, name):
                self.current[name] = current
        self.current = {
            name: self.current[name] for name in self.recordings if name in self.current
        } | self.current

    def log_export(self, what: str, outputs: Outputs) -> None:
        paths = {one.recording for one in outputs.exported}
        paths |= {name for name, one in self.recordings.items() if str(one.path) in paths}
        paths |= {name for name, one in self.current.items() if str(one.path) in paths}
        for root, register in self._registers.items():
            if _is_read_only(root):
                outputs.remarks.append(f"note: {root} is read-only, so its access log lacks this export")
            elif names := [name for name, own in self._archived.items() if own is register and name in paths]:
                babies = [self.current[name].row.baby for name in names if name in self.current]
                log_access(
                    register.archive, command_user(), "exported", what, babies=babies, recordings=names
                )

    def _add(self, given: Path, outputs: Outputs) -> None:
        folders, root = find_recordings(given), archive_holding(given)
        names = []
        for path in folders:
            with outputs.skipping(path):
                recording = Recording(path)
                names.append(name := recording.header.id)
                if name not in self.recordings or self.recordings[name].result is None:
                    self.recordings[name] = recording
        if root is None:
            return
        if root not in self._registers:
            archive = Archive(root)
            if _is_read_only(root):
                archive.index = self._scratch / f"{len(self._registers)}.sqlite"
            self._registers[root] = Register(archive)
            self._registers[root].catch_up()
        if folders != [given]:
            names += sorted(filter(ID_PATTERN.fullmatch, stems_in(root / summaries.FOLDER)))
        self._archived |= dict.fromkeys(names, self._registers[root])


def _is_read_only(root: Path) -> bool:
    return not os.access(root, os.W_OK, effective_ids=True)
