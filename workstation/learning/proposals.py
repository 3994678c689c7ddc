"""Learnt protocols that have been put before an archive's administrators, each with its report."""

import tempfile
import time
from pathlib import Path

import msgspec

from device.common.errors import DamagedRecording, NewerFormat
from device.common.sealed import unseal
from device.common.toml_file import load_toml
from device.outbox.approved import Approved, digest_of, short
from device.recording.protocol import Protocol
from device.recording.results import CHAIN
from wavefive_base.errors import InputError
from workstation.archive.approvals import Approvals
from workstation.archive.layout import Archive, read_if_intact, write_record
from workstation.learning.report import Report

_SUFFIX = ".proposal.json"


class Proposal(msgspec.Struct, frozen=True):
    format: int
    digest: str
    """Of what boxes fetch, which is the protocol as JSON."""
    protocol: Protocol
    report: Report
    user: str
    unix_s: float

    @property
    def title(self) -> str:
        """For the access log, which holds nothing that a user typed."""
        return f"protocol {short(self.digest)}"


def propose(archive: Archive, protocol_file: bytes, report_file: bytes, user: str) -> Proposal:
    """It reaches no box until it is approved."""
    try:
        report = unseal(report_file, Report, Path("the report"))
    except NewerFormat:
        raise
    except DamagedRecording as error:
        raise InputError(f"the report is not as `wavefive-lab learn` wrote it ({error.problem})") from None
    if digest_of(protocol_file) != report.protocol_sha256:
        raise InputError("the report is not of this protocol, or the protocol's file has been changed since")
    with tempfile.TemporaryDirectory() as folder:  # the very bytes that were checked
        (path := Path(folder, "protocol.toml")).write_bytes(protocol_file)
        try:
            protocol = load_toml(path, Protocol)
        except InputError as error:
            raise InputError(str(error).replace(str(path), "the protocol")) from None
    if protocol.prior is None:
        raise InputError("the protocol has no learnt prior")
    approvals = Approvals(archive)
    digest = approvals.store(msgspec.json.encode(Approved(CHAIN, protocol)))
    proposal = Proposal(1, digest, protocol, report, user, time.time())
    write_record(approvals.folder / f"{digest}{_SUFFIX}", proposal)
    return proposal


def proposals(archive: Archive) -> list[Proposal]:
    """Newest first."""
    found = (read_if_intact(path, Proposal) for path in Approvals(archive).folder.glob(f"[!.]*{_SUFFIX}"))
    return sorted(filter(None, found), key=lambda one: -one.unix_s)
