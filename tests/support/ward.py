"""An archive that is given results as boxes log them, with no samples and no server."""

import itertools

from device.storage.clock import iso_utc
from workstation.archive.layout import Archive
from workstation.archive.summaries import store_summary
from workstation.programme.register import Register

FIRST_UNIX_S = 1_750_000_000  # a box's date before 2025 is not believed


class Ward:
    def __init__(self, root):
        self.archive = Archive.open_or_create(root)
        self.register, self._numbers = Register(self.archive), itertools.count(1)

    def screen(self, subject, left="PASS", right="PASS", box=1, **changes):
        """Gives the recording's id. Each is an hour after the last, and its box's first attempt."""
        number, said = next(self._numbers), {"reason": "made up", "sweeps": 900, "seconds": 15.0}
        ears = {ear: {"outcome": one} | said for ear, one in {"left": left, "right": right}.items() if one}
        line = {"id": f"{number:06d}-{number:012x}", "box_id": f"{box:012x}", "sequence": number}
        line |= {"started": iso_utc(FIRST_UNIX_S + 3600 * number), "date_trusted": True, "simulated": False}
        line |= {"subject": subject, "attempt": 1, "protocol": "newborn", "ears": ears}
        store_summary(self.archive, line | changes)
        return line["id"]

    def correct(self, recording_id, change):
        self.register.correct(recording_id, "audiologist", "a test", change)
