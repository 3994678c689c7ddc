"""The work list at 100,000 recordings against 10,000: `python -m bench.server.worklist`.

Both archives hold real headers and results, without blocks, and are indexed from those files. Each time is a
signed-in request to the real server for the whole page; requests to the two alternate.
"""

import argparse
import html
import re
import statistics
import sys
import time
from contextlib import ExitStack

import httpx

from tests.support.large_archive import populate
from tests.support.server_rig import ServerProcess, scratch, signed_in
from workstation.archive.index import Index
from workstation.archive.layout import Archive

TARGET, REPEATS = 2, 31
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
