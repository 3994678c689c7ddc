"""`send` by FHIR. The server is a stand-in that validates with fhir.resources; bench/fhir has a real one."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qs

import pytest
from fhir.resources.R4B.bundle import Bundle

from tests.support.ward import Ward
from workstation.archive.corrections import Identify, Void
from workstation.export.site import SendingSite
from workstation.hospital.link import Destination
from workstation.hospital.send import Sender


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["Content-Length"]))
        self.server.requests.append((self.headers, json.loads(body)["entry"]))
        response = {"status": "200 OK", "location": f"Patient/p{len(self.server.requests)}/_history/1"}
        done = [{"response": response} for _ in Bundle.model_validate_json(body).entry]
        status, answer = self.server.answer or (200, {"type": "transaction-response", "entry": done})
        self.send_response(status)
        self.send_header("Location", "/elsewhere")
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def fhir():
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.answer, server.url = [], None, f"http://127.0.0.1:{server.server_port}/fhir"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def test_corrections_replace_the_same_resources(fhir, tmp_path):
    ward, token = Ward(tmp_path / "ward"), tmp_path / "token"
    token.write_text("\ufeffabc.def\r\n", "utf-8")
    site = SendingSite(identifier_system="urn:oid:1.2.3")
    sender, name = Sender(ward.archive, Destination(fhir.url, token_file=token), site), ward.screen("A")
    for change in (Void(False), Identify("B|1,2&3"), Void()):
        ward.correct(name, change)
        assert sender.run().waiting == 0
    headers, bundles = zip(*fhir.requests, strict=True)
    searches, bundles = bundles[::2], bundles[1::2]
    assert [one[-1]["resource"]["subject"]["reference"][-2:] for one in bundles] == ["p1", "p3", "p5", "p7"]
    assert {one["Authorization"] for one in headers} == {"Bearer abc.def"}
    assert [
        (parse_qs(search[0]["request"]["ifNoneExist"])["identifier"][0], one[-1]["resource"]["status"])
        for search, one in zip(searches, bundles, strict=True)
    ] == [
        ("urn:oid:1.2.3|A", "final"),
        ("urn:oid:1.2.3|A", "entered-in-error"),
        ("urn:oid:1.2.3|B\\|1\\,2&3", "corrected"),
        ("urn:oid:1.2.3|B\\|1\\,2&3", "entered-in-error"),
    ]
    assert len({tuple(entry["request"]["url"] for entry in one) for one in bundles}) == 1
    assert "valueCodeableConcept" not in json.dumps(bundles[-1])


@pytest.mark.parametrize(
    ("answer", "n_tried", "words"),
    [
        ((422, {"issue": [{"diagnostics": "no such patient"}]}), 2, "no such patient"),
        ((401, ""), 1, "HTTP 401"),
        ((307, ""), 1, "HTTP 307"),
        ((503, ""), 2, "HTTP 503"),
        ((200, "<html>Sign in</html>"), 2, "does not confirm"),
        ((200, {"type": "transaction-response", "entry": [{"response": {"status": "201"}}]}), 2, "whole"),
    ],
)
def test_anything_but_a_whole_transaction_stays_in_the_queue(fhir, tmp_path, answer, n_tried, words):
    ward, fhir.answer = Ward(tmp_path / "ward"), answer
    ward.screen("A"), ward.screen("B")
    sender = Sender(ward.archive, Destination(fhir.url), retry_waits_s=())
    report = sender.run()
    assert (report.waiting, len(fhir.requests)) == (2, n_tried) and words in repr(report)
    fhir.answer = None
    assert [one.status for one in sender.run().sent] == ["final", "final"]
