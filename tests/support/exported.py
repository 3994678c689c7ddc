"""Read exported results back with hl7apy, fhir.resources and the csv module."""

import csv
import json
import re

from fhir.resources.R4B.bundle import Bundle
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.parser import parse_message


def read_hl7(path):
    messages = []
    for text in re.split(r"(?<=\r)(?=MSH\|)", path.read_bytes().decode()):
        messages.append(parse_message(text, validation_level=VALIDATION_LEVEL.STRICT))
        assert messages[-1].validate()
    return messages


def read_fhir(path):
    Bundle.model_validate_json(path.read_bytes())
    entries = json.loads(path.read_bytes())["entry"]
    assert set(re.findall(r'"reference": "(.*)"', path.read_text("utf-8"))) <= {e["fullUrl"] for e in entries}
    return lambda kind=None: [e["resource"] for e in entries if kind in (None, e["resource"]["resourceType"])]


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))
