"""A learnt protocol with its report, made up, and an administrator who approves it."""

import re

import msgspec
import numpy as np

from device.common.sealed import seal
from device.outbox.approved import digest_of
from workstation.archive.approvals import Approvals
from workstation.learning.report import Gain, Report

_MS = np.arange(73) / 4 - 8
_SHAPE = np.exp(-2 * _MS**2) - 0.8 * np.exp(-0.8 * (_MS - 1.7) ** 2)
_PRIOR = f"""
[prior]
simulated = SIMULATED
babies = 200
shipped_share = 0.2
same_family = 0.9
same_shape = 0.1

[[prior.families]]
share = 1
latency_ms = 8.3
latency_sd_ms = 0.6
stretch_sd = 0.1
size_uv = 0.3
size_sd = 0.3
rest = 0.1
recovery_ms = 8
lateness_ms = 1.5
shape = {(_SHAPE / np.ptp(_SHAPE)).round(3).tolist()}
"""


def learnt_files(name, *, simulated=True, settings=""):
    """The protocol's file and its report's."""
    text = f"name = {msgspec.json.encode(name).decode()}\n{settings}\n{_PRIOR}"
    protocol = text.replace("SIMULATED", str(simulated).lower()).encode()
    times = {"old_median_s": 30.0, "new_median_s": 20.0, "seconds": [0, 20, 30, 90]}
    passes = {
        "old_passes": 380,
        "new_passes": 391,
        "old_shares": [0, 0.3, 0.5, 0.9],
        "new_shares": [0, 0.5, 0.7, 1],
    }
    gain = Gain(ears=400, speedup=1.5, low=1.3, high=1.7, cut_off=12, **times, **passes)
    counts = {"babies": 200, "ears": 400, "left_out": {"control run": 3}}
    report = Report(protocol_sha256=digest_of(protocol), name=name, simulated=simulated, gain=gain, **counts)
    return protocol, seal(report)


def hidden_fields(page, action):
    """Of the form that the page has for an action."""
    form = re.search(f'action="{action}">(.*?)</form>', page.text, re.S)[1]
    return dict(re.findall(r'name="(\w+)" value="(\w*)"', form))


def offer(client, protocol, report):
    return client.post("/protocol", files={"protocol": ("p.toml", protocol), "report": ("p.json", report)})


def approve(client, archive, name, **options):
    """Returns its digest."""
    assert offer(client, *learnt_files(name, **options)).status_code == 303
    fields = hidden_fields(client.get("/protocol"), "/protocol/approve")
    assert client.post("/protocol/approve", data=fields).status_code == 303
    return Approvals(archive).standing()[-1].digest


def roll_back(client):
    fields = hidden_fields(client.get("/protocol"), "/protocol/roll-back")
    assert client.post("/protocol/roll-back", data=fields).status_code == 303
    return fields
