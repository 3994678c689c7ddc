"""The stored analysis of a recording: findings.json, and its arrays in traces.npz."""

import io
import zipfile
from dataclasses import dataclass

import msgspec
import numpy as np

from device.common.atomic import make_directory, write_atomic
from device.common.errors import storing
from device.common.locks import locked
from device.common.version import VERSION
from device.recording.results import Ear, Result
from dsp.peaks import Peak
from workstation.archive.layout import Archive, read_if_intact, remove_leftovers, write_record

FINDINGS, TRACES = "findings.json", "traces.npz"
REVISION = 1
"""Raise it with any change that should make `reprocess` go over an archive again."""
METHOD = f"{VERSION}/{REVISION}"


class EarFindings(msgspec.Struct, frozen=True, kw_only=True):
    peaks: dict[str, Peak] = {}
    """Only for an ear that passed: noise has peaks too."""
    sweeps_per_row: int = 1
    """Of the sweep image."""
    strength_uv2: float | None = None
    """NLM's default λ for that image. None if there is no image."""


class Findings(msgspec.Struct, frozen=True, kw_only=True):
    format: int = 1
    method: str = METHOD
    failure: str | None = None
    newer: bool = False
    """The failure is only that a later release made the recording."""
    replayed: Result | None = None
    differences: list[str] = []
    """Between the box's result and the replay's."""
    ears: dict[Ear, EarFindings] = {}


@dataclass(frozen=True)
class AnalysisOutput:
    """What an analysis hands back, from whatever process or machine it ran on."""

    findings: Findings
    traces: bytes | None = None


def pack_traces(arrays: dict[str, np.ndarray]) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, allow_pickle=False, **arrays)
    return buffer.getvalue()


def store_analysis(archive: Archive, recording_id: str, output: AnalysisOutput) -> None:
    folder = archive.analysis(recording_id)
    with storing(folder):
        make_directory(folder)
        with locked(folder):
            remove_leftovers(folder)
            if output.traces:
                write_atomic(folder / TRACES, output.traces)
            write_record(folder / FINDINGS, output.findings)  # last, so it vouches for the traces


def read_findings(archive: Archive, recording_id: str) -> Findings | None:
    """Another release's failure counts as no analysis, so an updated workstation tries again by itself."""
    findings = read_if_intact(archive.analysis(recording_id) / FINDINGS, Findings)
    return None if findings and findings.failure and findings.method != METHOD else findings


def read_traces(archive: Archive, recording_id: str) -> dict[str, np.ndarray]:
    """Empty if they are missing or damaged."""
    try:
        with (archive.analysis(recording_id) / TRACES).open("rb") as file:
            return dict(np.load(file, allow_pickle=False))
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return {}


def is_current(archive: Archive, recording_id: str) -> bool:
    """Recordings never change, so only a new method, a failure or damage makes an analysis stale."""
    findings = read_findings(archive, recording_id)
    if findings is None or findings.method != METHOD or findings.failure:
        return False
    return bool(read_traces(archive, recording_id))
