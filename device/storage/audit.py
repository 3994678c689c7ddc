"""Check the files of a data directory that lie outside its recordings. Nothing here writes."""

import os
from pathlib import Path

from device.common.errors import DamagedRecording, NewerFormat
from device.common.sealed import read_sealed
from device.recording import format as fmt
from device.recording.verify import Damage, is_data_directory
from device.storage import spreadsheet
from device.storage.calibration_file import StoredCalibration, calibration_path
from device.storage.store import BOX, LEDGER, SPREADSHEET, BoxIdentity, Store


def check_data_files(root: Path) -> tuple[list[Damage], list[str]]:
    """The damage, and notes on what the next start of the box mends by itself."""
    damage: list[Damage] = []
    notes: list[str] = []
    if not is_data_directory(root):
        return damage, notes
    sealed: dict[Path, type] = {root / BOX: BoxIdentity}
    sealed |= {calibration_path(root, simulated=kind): StoredCalibration for kind in (False, True)}
    for path, kind in sealed.items():
        try:
            if os.path.lexists(path):
                read_sealed(path, kind)
        except NewerFormat as error:
            notes.append(str(error))
        except DamagedRecording as error:
            damage.append(Damage(error.file, error.problem))
    store = Store(root, for_writing=False)
    if lines := store.ledger.damaged_lines():
        listed = ", ".join(map(str, lines[:10])) + (", ..." if len(lines) > 10 else "")
        damage.append(Damage(LEDGER, f"torn or altered at line {listed}"))
    if store.ledger.rejects.exists():
        notes.append(f"{store.ledger.rejects}: holds damaged lines that were taken out of {LEDGER}")
    if problem := spreadsheet.read_contents(root / SPREADSHEET).problem:
        notes.append(f"{root / SPREADSHEET}: {problem}; the box renews it from {LEDGER}")
    try:
        for summary in store.ledger:
            if not store.is_finished(summary.id) and store.path(summary.id).exists():
                file = f"recordings/{summary.id}/{fmt.RESULT}"
                damage.append(Damage(file, f"missing, though {LEDGER} has its result"))
    except NewerFormat as error:
        notes.append(str(error))
    return damage, notes
