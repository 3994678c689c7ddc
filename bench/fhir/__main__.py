"""Send, correct and send again, then ask Medplum's FHIR router what it holds.

npm install --prefix DIR @medplum/core @medplum/definitions @medplum/fhir-router
python -m bench.fhir DIR
"""

import subprocess
import tempfile
from pathlib import Path

import httpx

from bench.usage import command_line
from tests.support.hospital import owed_chart
from tests.support.ward import FIRST_UNIX_S, Ward
from workstation.archive.corrections import Identify, Redate, Void
from workstation.export.site import SendingSite
from workstation.hospital.link import Destination
from workstation.hospital.send import Sender


def chart(client):
    def read(link):
        return client.get(link["reference"]).raise_for_status().json()

    found = {}
    for entry in client.get("DiagnosticReport?status=final,corrected").json().get("entry", []):
        report = entry["resource"]
        results = [read(read(panel)["hasMember"][0]) for panel in report["result"]]
        assert all(one["subject"] == report["subject"] for one in results)
        found[read(report["subject"])["identifier"][0]["value"].lower(), report["identifier"][0]["value"]] = {
            one["code"]["text"].split()[-1]: one["valueCodeableConcept"]["text"].upper() for one in results
        }
    return found


def check(url, site, folder):
    ward = Ward(folder)
    sender = Sender(ward.archive, Destination(url), site)
    subjects = ("MRN-1", "mrn-1", "MRN-2", "MRN-3", "Zoë & 王")
    names = [ward.screen(subject, "REFER" if n % 2 else "PASS") for n, subject in enumerate(subjects)]
    with httpx.Client(base_url=url, trust_env=False) as client:
        own = {"resourceType": "Patient", "name": [{"text": "The hospital's own"}]}
        client.post("Patient", json=own | {"identifier": [{"system": "urn:oid:1.2.3", "value": "MRN-2"}]})
        for step in ("first", "corrected", "again"):
            if step == "corrected":
                for name, change in zip(
                    names[1:], (Redate(FIRST_UNIX_S), Identify("MRN-9"), Void()), strict=False
                ):
                    ward.correct(name, change)
            report = sender.run(again=step == "again")
            assert not report.waiting, report
            owed = {(baby.lower(), name): ears for (baby, name), ears in owed_chart(ward.register).items()}
            assert chart(client) == owed, chart(client)
            patients, reports = (client.get(kind).json()["entry"] for kind in ("Patient", "DiagnosticReport"))
            assert len(reports) == len(names) and any("name" in one["resource"] for one in patients)
            print(f"  {step}: {len(report.sent)} accepted; {len(patients)} patients, {len(reports)} reports")


def main():
    parser = command_line(__doc__)
    parser.add_argument("packages", metavar="DIR", help="where npm installed Medplum")
    packages = parser.parse_args().packages
    script = Path(__file__).with_name("server.mjs")
    for system in ("urn:oid:1.2.3", ""):
        print(f"identifier_system = {system!r}")
        with (
            subprocess.Popen(["node", script], cwd=packages, stdout=subprocess.PIPE) as server,
            tempfile.TemporaryDirectory() as folder,
        ):
            try:
                url = f"http://127.0.0.1:{int(server.stdout.readline())}/"
                check(url, SendingSite(identifier_system=system), folder)
            finally:
                server.kill()


if __name__ == "__main__":
    main()
