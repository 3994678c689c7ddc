"""A FHIR R4 bundle: for each screening a Patient, a Device, its Observations and a DiagnosticReport."""

import json
import re
import uuid
from collections.abc import Iterable
from datetime import datetime
from typing import Any
from urllib.parse import quote

from workstation.archive.identity import search_key
from workstation.export.coded import PANEL, SIMULATED_NOTICE, Code, CodedScreening, Observation
from workstation.export.site import SendingSite

Json = dict[str, Any]

_NAMESPACE = uuid.UUID("6f1d7c0e-52b4-4a8e-9c35-0b7a1e5d94f2")
"""Ids follow from the recording's, so exporting twice gives the same resources."""
_ACT_REASONS = "http://terminology.hl7.org/CodeSystem/v3-ActReason"
_TEST_DATA = {"security": [{"system": _ACT_REASONS, "code": "HTEST", "display": "test health data"}]}


def bundle(screenings: Iterable[CodedScreening], site: SendingSite, now: datetime) -> bytes:
    """For a file. Of several reports of one screening it holds the last, since they share their ids."""
    latest = {coded.id: coded for coded in screenings}.values()
    resources = {one["id"]: one for coded in latest for one in _resources(coded, site)}
    content: Json = {
        "resourceType": "Bundle",
        "type": "collection",
        "timestamp": now.isoformat(timespec="seconds"),
    }
    if any("meta" in resource for resource in resources.values()):
        content["meta"] = _TEST_DATA
    content["entry"] = [{"fullUrl": f"urn:uuid:{key}", "resource": one} for key, one in resources.items()]
    return (json.dumps(content, indent=2, ensure_ascii=False) + "\n").encode()


def finding_the_patient(coded: CodedScreening, site: SendingSite) -> Json:
    """A transaction that finds the hospital's own Patient, or makes one, and never writes over it.

    It stands alone because a server may allow few entries beside a conditional one: Medplum's does.
    """
    (identifier,) = _resources(coded, site)[0]["identifier"]
    parts = (re.sub(r"[\\|,$]", r"\\\g<0>", identifier[key]) for key in ("system", "value"))
    search = f"identifier={quote('|'.join(parts), safe='')}"
    entry = {
        "resource": {"resourceType": "Patient", "identifier": [identifier]},
        "request": {"method": "POST", "url": "Patient", "ifNoneExist": search},
    }
    return {"resourceType": "Bundle", "type": "transaction", "entry": [entry]}


def transaction(coded: CodedScreening, site: SendingSite, patient: str | None) -> Json:
    """Every resource is put under its own id, so a repeat makes no second copy.

    `patient` refers to the server's own. Without it, ours is put there too.
    """
    resources = _resources(coded, site)
    if patient:
        subject = {"subject": {"reference": patient}}
        resources = [one | subject if "subject" in one else one for one in resources[1:]]
    entries = [
        {"fullUrl": f"urn:uuid:{one['id']}", "resource": one}
        | {"request": {"method": "PUT", "url": f"{one['resourceType']}/{one['id']}"}}
        for one in resources
    ]
    return {"resourceType": "Bundle", "type": "transaction", "entry": entries}


def patient_in(content: bytes) -> str | None:
    """The identifier in one of our own bundles. None if it is not ours."""
    try:
        patient, device = (entry["resource"] for entry in json.loads(content)["entry"][:2])
        return (
            str(patient["identifier"][0]["value"]) if device["deviceName"][0]["name"] == "wavefive" else None
        )
    except (ValueError, LookupError, TypeError):
        return None


def _resources(coded: CodedScreening, site: SendingSite) -> list[Json]:
    simulated = coded.simulated
    mark = "SIMULATED: " if simulated else ""

    def resource(kind: str, key: str, **fields: Any) -> Json:
        identity = {"resourceType": kind, "id": str(uuid.uuid5(_NAMESPACE, f"{kind} {simulated} {key}"))}
        return identity | ({"meta": _TEST_DATA} if simulated else {}) | fields

    if simulated or coded.identifier is None:
        # A system of its own, so that the identifier can match no real patient.
        system = _system("simulated" if simulated else "recording")
    else:
        system = site.identifier_system
    identifier = ({"system": system} if system else {}) | {"value": coded.identifier or coded.id}
    patient = resource("Patient", f"{system} {search_key(identifier['value'])}", identifier=[identifier])
    if simulated:
        patient["name"] = [{"text": SIMULATED_NOTICE}]
    device = resource(
        "Device",
        f"{coded.box_id} {coded.software}",
        serialNumber=coded.box_id,
        deviceName=[{"name": "wavefive", "type": "model-name"}],
        version=[{"value": coded.software}],
    )
    common: Json = {"status": coded.status.value, "subject": _reference(patient)}
    if coded.started:
        common["effectiveDateTime"] = coded.started.isoformat()

    observations, panels = [], []
    for ear in coded.ears:
        members = [
            resource("Observation", f"{coded.id} {one.question.loinc}", **common, **_question_and_answer(one))
            for one in ear.observations
        ]
        members[0] |= {"method": _concept(coded.method), "device": _reference(device)}
        members[0] |= {"note": [{"text": mark + ear.remark}]}
        panel = resource("Observation", f"{coded.id} {ear.ear}", **common, code=_concept(ear.panel))
        panels.append(panel | {"hasMember": list(map(_reference, members))})
        observations += members
    report = resource(
        "DiagnosticReport",
        coded.id,
        identifier=[{"system": _system("recording"), "value": coded.id}],
        **common,
        code=_concept(PANEL),
        result=list(map(_reference, panels)),
        conclusion=" ".join([*coded.comments, *(f"{e.ear.capitalize()}: {e.remark}" for e in coded.ears)]),
    )
    return [patient, device, *observations, *panels, report]


def _system(name: str) -> str:
    return uuid.uuid5(_NAMESPACE, name).urn


def _reference(resource: Json) -> Json:
    return {"reference": f"urn:uuid:{resource['id']}"}


def _concept(code: Code) -> Json:
    systems = (("http://loinc.org", code.loinc), ("http://snomed.info/sct", code.snomed))
    coding = [{"system": system, "code": value} for system, value in systems if value]
    return ({"coding": coding} if coding else {}) | {"text": code.text}


def _question_and_answer(observation: Observation) -> Json:
    question, answer = observation
    if answer is None:
        return {"code": _concept(question)}
    if isinstance(answer, Code):
        return {"code": _concept(question), "valueCodeableConcept": _concept(answer)}
    seconds = {"value": answer, "unit": "s", "system": "http://unitsofmeasure.org", "code": "s"}
    return {"code": _concept(question), "valueQuantity": seconds}
