"""Formats that are recognised but not read, each with what to do about it."""

import re
from pathlib import Path

from wavefive_base.errors import InputError

_AS_TABLE = "save the waveforms as a table, with a column of times and a labelled column for each trace"
_CONVERT = "convert it to EDF, BrainVision or FIF"
_BY_START = (
    (rb"\xd0\xcf\x11\xe0", "a workbook or document", "save the sheet as CSV"),
    (rb"%PDF", "a PDF report", _AS_TABLE),
    (rb"\x1f\x8b|BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!", "a compressed archive", "unpack it"),
    (rb"Version 3\.0\0", "a Neuroscan file", _CONVERT),
    (rb"(RIFF|RF64).{4,8}CNT ", "an ANT Neuro file", _CONVERT),
    (rb"GDF \d", "a GDF file", _CONVERT),
    (rb"XDF:", "an XDF file", _CONVERT),
    (rb"ABF[ 2]", "an Axon ABF file", _CONVERT),
    (rb"..\(C\) CED", "a CED Spike2 file", _CONVERT),
    (rb"CEDFILE", "a CED Signal file", _AS_TABLE),
    (rb"TDSm", "a LabVIEW TDMS file", _AS_TABLE),
)
_BY_SUFFIX = {
    ".anx": ("an ANECS file", _AS_TABLE),
    ".awf": ("a TDT BioSig worksheet", "give the .arf file, or export the records as CSV"),
    ".nwb": ("an NWB file", _CONVERT),
    **dict.fromkeys((".tsq", ".tev", ".sev", ".tbk"), ("part of a TDT data tank", _CONVERT)),
}
_BY_TEXT = (
    (r"<(\w+:)?EPxxWaveforms", "an Interacoustics EP25 or Eclipse XML export"),
    (r"\A\s*<(\?xml|!doctype|html)", "an XML or HTML document"),
    (r"Pre/Post Time|AEP2ASCII", "a Bio-logic AEP2ASCII export"),
    (r"SystemID.*Raw Data \(uV\)", "an IHS database export"),
)


def refuse_known_file(path: Path, head: bytes) -> None:
    known = (entry[1:] for entry in _BY_START if re.match(entry[0], head, re.S))
    if found := next(known, _BY_SUFFIX.get(path.suffix.lower())):
        raise InputError(f"it is {found[0]}, which cannot be read yet; {found[1]}")


def refuse_known_text(head: str) -> None:
    for pattern, name in _BY_TEXT:
        if re.search(pattern, head, re.I):
            raise InputError(f"it is {name}, which cannot be read yet; {_AS_TABLE}")
