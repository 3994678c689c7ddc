"""An archive of many headers and results, without blocks."""

import hashlib
import random
from datetime import UTC, datetime, timedelta

from msgspec.structs import replace

from device.common.sealed import seal
from device.recording import format as fmt
from device.recording.results import EARS, EarResult, Result
from tests.support.server_rig import REASON, some_setup
from workstation.archive.layout import Archive

N_BOXES = 50
FIRST_DAY, DAYS = datetime(2025, 1, 1, tzinfo=UTC), 730


def populate(archive: Archive, n: int, seed: int = 0) -> list[str]:
    """Over two years and fifty boxes: 4 % REFER, 6 % INCOMPLETE, 1 % simulated. Gives the identifiers."""
    dice, subjects = random.Random(seed), []
    setups = [replace(some_setup(), simulated=simulated) for simulated in (False, True)]
    for sequence in range(1, n + 1):
        subjects.append(f"NHS-{dice.randrange(10**10):010d}")
        header = fmt.Header(
            id=f"{sequence:06d}-{dice.getrandbits(48):012x}",
            box_id=f"{dice.randrange(N_BOXES):012x}",
            sequence=sequence,
            started=(FIRST_DAY + timedelta(days=DAYS * sequence / n)).strftime(fmt.TIME_FORMAT),
            date_trusted=True,
            subject=subjects[-1],
            setup=setups[dice.random() < 0.01],
        )
        outcomes = dice.choices(list(REASON), (95, 2, 3), k=2)
        ears = {ear: EarResult(one, REASON[one], 900, 15.0) for ear, one in zip(EARS, outcomes, strict=True)}
        content, folder = seal(header), archive.recording(header.id)
        files = {fmt.HEADER: hashlib.sha256(content).hexdigest()}
        folder.mkdir()
        (folder / fmt.HEADER).write_bytes(content)
        ending = fmt.Ending(id=header.id, result=Result(ears, samples=400_000), files=files)
        (folder / fmt.RESULT).write_bytes(seal(ending))
    return subjects
