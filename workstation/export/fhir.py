"""A FHIR R4 bundle: for each screening a Patient, a Device, its Observations and a DiagnosticReport."""

import json
import uuid
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from workstation.export.coded import PANEL, SIMULATED_NOTICE, Code, CodedScreening, Observation
from workstation.export.site import SendingSite

Json = dict[str, Any]

_NAMESPACE = uuid.UUID("6f1d7c0e-52b4-4a8e-9c35-0b7a1e5d94f2")
"""Ids follow from the recording's, so exporting twice gives the same resources."""
_ACT_REASONS = "http://terminology.hl7.org/CodeSystem/v3-ActReason"
_TEST_DATA = {"security": [{"system": _ACT_REASONS, "code": "HTEST", "display": "test health data"}]}


def bundle(screenings: Iterable[CodedScreening], site: SendingSite, now: datetime) -> bytes:
    resources = {one["id"]: one for coded in screenings for one in _resources(coded, site)}
    content: Json = {
        "resourceType": "Bundle",
        "type": "collection",
        "timestamp": now.isoformat(timespec="seconds"),
    }
    if any("meta" in resource for resource in resources.values()):
        content["meta"] = _TEST_DATA
    content["entry"] = [{"fullUrl": f"urn:uuid:{key}", "resource": one} for key, one in resources.items()]
    return (json.dumps(content, indent=2, ensure_ascii=False) + "\n").encode()


def _resources(coded: CodedScreening, site: SendingSite) -> list[Json]:
    header, simulated = coded.header, coded.header.setup.simulated
    mark = "SIMULATED: " if simulated else ""

    def resource(kind: str, key: str, **fields: Any) -> Json:
        identity = {"resourceType": kind, "id": str(uuid.uuid5(_NAMESPACE, f"{kind} {simulated} {key}"))}
        return identity | ({"meta": _TEST_DATA} if simulated else {}) | fields

    if simulated or header.subject is None:
        # A system of its own, so that the identifier can match no real patient.
        system = _system("simulated" if simulated else "recording")
    else:
        system = site.identifier_system
    identifier = ({"system": system} if system else {}) | {"value": header.subject or header.id}
    patient = resource("Patient", f"{system} {identifier['value']}", identifier=[identifier])
    if simulated:
        patient["name"] = [{"text": SIMULATED_NOTICE}]
    device = resource(
        "Device",
        f"{header.box_id} {header.setup.software}",
        serialNumber=header.box_id,
        deviceName=[{"name": "wavefive", "type": "model-name"}],
        version=[{"value": header.setup.software}],
    )
    common: Json = {"status": "final", "subject": _reference(patient)}
    if coded.started:
        common["effectiveDateTime"] = coded.started.isoformat()

    observations, panels = [], []
    for ear in coded.ears:
        members = [
            resource(
                "Observation", f"{header.id} {one.question.loinc}", **common, **_question_and_answer(one)
            )
            for one in ear.observations
        ]
        members[0] |= {"method": _concept(coded.method), "device": _reference(device)}
        members[0] |= {"note": [{"text": mark + ear.remark}]}
        panel = resource("Observation", f"{header.id} {ear.ear}", **common, code=_concept(ear.panel))
        panels.append(panel | {"hasMember": list(map(_reference, members))})
        observations += members
    report = resource(
        "DiagnosticReport",
        header.id,
        identifier=[{"system": _system("recording"), "value": header.id}],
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
    if isinstance(answer, Code):
        return {"code": _concept(question), "valueCodeableConcept": _concept(answer)}
    seconds = {"value": answer, "unit": "s", "system": "http://unitsofmeasure.org", "code": "s"}
    return {"code": _concept(question), "valueQuantity": seconds}
