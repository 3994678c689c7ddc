"""The work list at 100,000 recordings against 10,000: `python -m bench.server.worklist`.

Both archives hold real headers and results, without blocks, and are indexed from those files. Each time is a
signed-in request to the real server for the whole page; requests to the two alternate.
"""

import argparse
import hashlib
import html
import random
import re
import statistics
import sys
import time
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import httpx
from msgspec.structs import replace

from device.common.sealed import seal
from device.recording import format as fmt
from device.recording.results import EARS, EarResult, Result
from tests.support.server_rig import REASON, ServerProcess, scratch, signed_in, some_setup
from workstation.archive.index import Index
from workstation.archive.layout import Archive

TARGET, REPEATS, N_BOXES = 2, 31, 50
FIRST_DAY, DAYS = datetime(2025, 1, 1, tzinfo=UTC), 730
VIEWS = {
    "first page": "/",
    "tenth page": None,
    "REFER to review": "/?outcome=REFER&status=open",
    "PASS": "/?outcome=PASS",
    "simulated": "/?source=simulated",
    "flagged (none)": "/?status=flagged",
    "one box": "/?box=000000000007",
    "one box, PASS": "/?box=000000000007&outcome=PASS",
    "one week": "/?since=2025-06-01&until=2025-06-07",
    "one year": "/?since=2025-01-01&until=2025-12-31",
    "a whole identifier": "/?q={subject}",
    "a recording's id": "/?q={recording}",
    "four digits of one": "/?q=4711",
    "three digits of one": "/?q=471",
    "two characters": "/?q=NH",
    "text and one box": "/?q=471&box=000000000007",
    "text in every one": "/?q=NHS",
    "text in none": "/?q=zzzz",
}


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


def _tenth_page(client: httpx.Client) -> str:
    path = "/"
    for _ in range(9):
        path = html.unescape(re.findall(r'rel="next" href="([^"]+)"', client.get(path).text)[0])
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", type=int, default=10_000, help="the large archive has ten times as many")
    small = parser.parse_args().small
    with scratch() as folder, ExitStack() as stack:
        sites = []
        for n in (small, 10 * small):
            archive = Archive.open_or_create(folder / str(n))
            known = {"subject": populate(archive, n)[n // 2], "recording": archive.ids()[n // 2]}
            began_s = time.perf_counter()
            indexed = Index(archive).rebuild()
            print(f"Indexed {indexed:,} from their files in {time.perf_counter() - began_s:.1f} s")
            server = stack.enter_context(ServerProcess(archive))
            sites.append((stack.enter_context(signed_in(archive, server.url)), known))
        print(f"{'median of ' + str(REPEATS):22}{small:>18,}{10 * small:>18,}  ratio")
        ratios = []
        for view, path in VIEWS.items():
            paths = [path.format(**known) if path else _tenth_page(client) for client, known in sites]
            turns = [
                [client.get(one).raise_for_status() for (client, _), one in zip(sites, paths, strict=True)]
                for _ in range(REPEATS)
            ]
            ms = [statistics.median(1000 * turn[i].elapsed.total_seconds() for turn in turns) for i in (0, 1)]
            cells = [f"{ms[i]:7.1f} ms,{turns[0][i].text.count('row-link'):3d} rows" for i in (0, 1)]
            ratios.append(ms[1] / ms[0])
            print(f"{view:20}{''.join(cells)}{ratios[-1]:7.2f}")
    print(f"First page: {ratios[0]:.2f} times as long. Worst view: {max(ratios):.2f} (target {TARGET})")
    sys.exit(max(ratios) > TARGET)


if __name__ == "__main__":
    main()
