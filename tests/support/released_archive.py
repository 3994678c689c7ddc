"""The archive that release 0.1.0 wrote, and what its pages must show."""

from tests.golden.replays import HERE
from tests.support.server_rig import digests
from tests.support.serving import client_of, serving, sign_in

RELEASED = HERE / "archive1"
REVIEWED, UNREVIEWED = "000001-b129b8cc1802", "000002-a244e4e47c56"
USER, PASSWORD = "audiologist", "correct horse battery"
BOX_ID, TOKEN = "cede744e413d", "7naB2-1bkdi9Na7LFPWeKoYTbBsJGRtQOQtAjF4J5H4"


def assert_pages_show_everything(archive):
    with serving(archive) as server, client_of(server) as client:
        assert sign_in(client, USER, "not the password").status_code != 303
        assert sign_in(client, USER, PASSWORD).status_code == 303

        def page(path):
            return client.get(path).raise_for_status()

        for listing in ("/", "/worklist.csv"):
            assert "00123" in page(listing).text and "GOLDEN-2" in page(listing).text
        assert UNREVIEWED in page("/?status=open").text and REVIEWED not in page("/?status=open").text
        assert "ward" in page("/boxes").text and BOX_ID in page("/boxes").text
        for path in (f"/recordings/{REVIEWED}", f"/recordings/{REVIEWED}/report"):
            assert "Wave V is clear in both ears, &gt; 0.5 µV." in page(path).text
        assert "electrode off" in page(f"/recordings/{UNREVIEWED}").text.lower()
        for image in ("left/raw", "right/nlm"):
            assert page(f"/recordings/{REVIEWED}/{image}.png").content.startswith(b"\x89PNG")
    for folder in ("reviews", f"recordings/{REVIEWED}", f"recordings/{UNREVIEWED}"):
        assert digests(archive.root / folder) == digests(RELEASED / folder)
