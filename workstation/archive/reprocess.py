"""Analyse a whole archive again, on local processes or on a Dask cluster.

Workers only read recordings and hand back what they found. This process alone writes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from device.common.errors import DamagedRecording
from workstation.archive.index import Index
from workstation.archive.layout import Archive
from workstation.archive.pool import Workers
from workstation.archive.rows import Stage, read_row
from workstation.archive.stored_analysis import AnalysisOutput, Findings, is_current, store_analysis
from workstation.archive.worker import analyse_folder

CRASHED = AnalysisOutput(Findings(failure="the analysis crashed its process"))


@dataclass
class Reprocessed:
    analysed: int = 0
    skipped: int = 0
    """Current already."""
    arriving: int = 0
    differs: list[str] = field(default_factory=list)
    failed: dict[str, str] = field(default_factory=dict)
    newer: dict[str, str] = field(default_factory=dict)
    """Those that wait for an update of the workstation."""


def reprocess(
    archive: Archive,
    run: Workers,
    *,
    force: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Reprocessed:
    """Each analysis is stored as it ends, so an interrupted run goes on from there."""
    index, summary, stale = Index(archive), Reprocessed(), []
    for name in archive.ids():
        try:
            row = read_row(archive, name)
        except DamagedRecording as error:
            summary.failed[name] = f"{error.file}: {error.problem}"
            continue
        if row is None or row.stage == Stage.ARRIVING:
            summary.arriving += 1
        elif not force and is_current(archive, name):
            summary.skipped += 1
        else:
            stale.append(archive.recording(name))
    for done, (folder, output) in enumerate(run(stale, analyse_folder, CRASHED) if stale else (), 1):
        store_analysis(archive, folder.name, output)
        index.refresh([folder.name])
        if output.findings.newer:
            summary.newer[folder.name] = output.findings.failure or ""
        elif output.findings.failure:
            summary.failed[folder.name] = output.findings.failure
        else:
            summary.analysed += 1
            if output.findings.differences:
                summary.differs.append(folder.name)
        progress(done, len(stale))
    return summary
