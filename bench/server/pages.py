"""Every page with 100,000 babies against 10,000: `python -m bench.server.pages`.

Both archives are indexed from their files. Each time is the processor time of a signed-in request for a
whole page, made to the application in this process; requests to the two archives alternate.
"""

import html
import re
import statistics
import sys
import time
from contextlib import ExitStack
from datetime import date, timedelta
from pathlib import Path

from starlette.testclient import TestClient

from bench.usage import command_line
from tests.support.large_programme import populate
from tests.support.server_rig import scratch
from tests.support.serving import PASSWORD, USER, sign_in
from workstation.archive.layout import Archive
from workstation.programme.register import Register
from workstation.server.app import create_app
from workstation.server.users import Users

TARGET, REPEATS = 2, 11
BOX = "box=000000000007"
VIEWS = (
    *("/", "/babies", "/babies (tenth page)", "/babies?need=today", "/babies?status=passed"),
    *("/babies?status=passed&need=today", "/babies?status=diagnosed", "/babies?q={identifier}"),
    *("/babies?q=NHS", "/babies?q=471", "/babies?q=hazel", "/babies/{baby}", "/births"),
    *("/figures", "/figures?months=3", "/figures?months=all", "/boxes", "/boxes?days=30", "/boxes?days=365"),
    *("/settings", "/access-log", "/access-log?baby={baby}"),
    *("/recordings/{recording}", "/recordings/{recording}/report", "/recordings", "/recordings (tenth page)"),
    *("/?outcome=REFER&status=open", "/?outcome=PASS", "/?source=simulated", "/?status=flagged", f"/?{BOX}"),
    *("/?since={year_ago}&until={week_on}", "/?since={year_ago}", "/?q={identifier}", "/?q={recording}"),
    *("/?q=4711", "/?q=471", "/?q=NH", f"/?q=471&{BOX}", "/?q=NHS", "/?q=zzzz"),
)


def _site(folder: Path, n: int) -> tuple[TestClient, dict[str, object]]:
    is_new = not folder.exists()
    register = Register(Archive.open_or_create(folder))
    if is_new:
        populate(register.archive, n)
        Users(register.archive).set_password(USER, PASSWORD)
    for what in ("Indexed" if is_new else "Opened", "Checked every file of"):
        began_s = time.process_time()
        register.catch_up()
        print(f"{what} {n:,} babies in {time.process_time() - began_s:.1f} s", flush=True)
    listed = register.babies()[0]
    baby, year_ago = register.baby(listed.id), date.today() - timedelta(365)
    known = {"baby": baby.id, "identifier": baby.identifier, "recording": baby.screenings[0].row.id}
    client = TestClient(create_app(register.archive))
    return client, known | {"year_ago": year_ago, "week_on": year_ago + timedelta(6)}


def _address(client: TestClient, view: str, known: dict[str, object]) -> str:
    path, _, is_tenth = view.format(**known).partition(" ")
    for _ in range(9 if is_tenth else 0):
        path = html.unescape(re.findall(r'rel="next" href="([^"]+)"', client.get(path).text)[0])
    return path


def _ms(client: TestClient, path: str) -> float:
    began_s = time.process_time()
    client.get(path, follow_redirects=False).raise_for_status()
    return 1000 * (time.process_time() - began_s)


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--small", type=int, default=10_000, help="the large archive has ten times as many")
    parser.add_argument("--keep", type=Path, help="a folder in which the archives stay for the next run")
    asked, ratios = parser.parse_args(), {}
    with ExitStack() as stack:
        folder = asked.keep or stack.enter_context(scratch())
        sites = [_site(folder / str(n), n) for n in (asked.small, 10 * asked.small)]
        for client, _ in sites:
            sign_in(stack.enter_context(client))
        for view in VIEWS:
            requests = [(client, _address(client, view, known)) for client, known in sites]
            turns = [[_ms(*request) for request in requests] for _ in range(REPEATS)]
            small_ms, large_ms = map(statistics.median, zip(*turns, strict=True))
            ratios[view] = large_ms / small_ms
            print(f"{view:40}{small_ms:7.1f} ms{large_ms:7.1f} ms{ratios[view]:7.2f}")
    worst = max(ratios, key=ratios.get)
    print(f"Median {statistics.median(ratios.values()):.2f}. Worst {ratios[worst]:.2f} (target {TARGET})")
    sys.exit(ratios[worst] > TARGET)


if __name__ == "__main__":
    main()
