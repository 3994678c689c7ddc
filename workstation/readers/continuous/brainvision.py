"""BrainVision: a header, a marker file and a data file.

The two text files get edited and renamed, so MNE is handed tidy copies of them that point at the real data.
"""

import re
import tempfile
from pathlib import Path, PureWindowsPath
from typing import Any

import mne
import numpy as np

from device.common.textfile import read_text
from wavefive_base.errors import InputError
from workstation.readers import limits
from workstation.readers.continuous.cutting import DEFAULT_WINDOW_MS
from workstation.readers.continuous.source import Channel, Source, role_by_name
from workstation.readers.folders import sibling
from workstation.readers.options import ReadOptions
from workstation.readers.units import UV_PER_UNIT, voltage_unit

_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_MAX_HEADER_BYTES = 4_000_000


def open_brainvision(path: Path, options: ReadOptions) -> Source:
    header = read_text(path, max_bytes=_MAX_HEADER_BYTES, encoding=options.encoding).content
    settings = {
        key.lower(): value.strip()
        for key, value in re.findall(
            r"(?m)^[ \t]*(\w+)[ \t]*=(.*)$", re.split(r"(?im)^\[(?:comment|coordinates)", header)[0]
        )
        if value.strip()
    }

    def setting(key: str) -> str:
        if key.lower() not in settings:
            raise InputError(f"the BrainVision header has no {key}")
        return settings[key.lower()]

    def partner(key: str, *suffixes: str) -> Path | None:
        stated = PureWindowsPath(settings.get(key.lower(), "")).name
        return sibling(path, *filter(None, [stated]), *(path.stem + suffix for suffix in suffixes))

    data, marker_file = partner("DataFile", ".eeg", ".dat"), partner("MarkerFile", ".vmrk")
    if data is None:
        raise InputError(f"its data file {setting('DataFile')!r} is not beside it")
    if marker_file is None and "markerfile" in settings and options.trigger is None:
        raise InputError(f"its marker file {settings['markerfile']!r} is not beside it")
    is_binary = setting("DataFormat").upper() == "BINARY"
    n_bytes = data.stat().st_size
    limits.check_bytes(n_bytes, limits.MAX_CONTINUOUS_BYTES if is_binary else limits.MAX_TEXT_BYTES)
    limits.check_traces(n_channels := int(setting("NumberOfChannels")))
    described = [_describe(setting(f"Ch{number}")) for number in range(1, n_channels + 1)]
    markers = _markers(marker_file, options) if marker_file else []

    warnings, binary = [], settings.get("binaryformat", "").upper()
    if is_binary and binary in _SAMPLE_BYTES:
        n_samples, extra = divmod(n_bytes, _SAMPLE_BYTES[binary] * n_channels)
        due = max([int(settings.get("datapoints", 0)), *(position for position, _ in markers)])
        if extra or n_samples < due:
            problem = f"{data.name} is cut short at byte {n_bytes:,}, after sample {n_samples:,}"
            if setting("DataOrientation").upper() == "VECTORIZED" or n_samples == 0:
                raise InputError(problem)
            warnings.append(
                f"{problem}; markers lost: {sum(position > n_samples for position, _ in markers)}"
            )

    common = [f"DataFile={data.absolute()}", "MarkerFile=tidy.vmrk", f"NumberOfChannels={n_channels}"]
    common += [f"{key}={setting(key).upper()}" for key in ("DataFormat", "DataOrientation")]
    common += [f"SamplingInterval={setting('SamplingInterval').replace(',', '.')}"]
    sections = {
        "Common Infos": ["Codepage=UTF-8", *common, *_given(settings, "DataPoints")],
        "Binary Infos": [f"BinaryFormat={binary}"],
        "ASCII Infos": _given(settings, "DecimalSymbol", "SkipLines", "SkipColumns"),
        # Every unit is passed as V, so that MNE scales by the resolution alone.
        "Channel Infos": [f"Ch{i}={name},,{step},V" for i, (name, step, _) in enumerate(described, 1)],
    }
    if settings.get("usebigendianorder", "").upper() == "YES":
        raise InputError("its samples are big-endian, which MNE cannot read")
    marker_sections = {"Marker Infos": [f"Mk{i}={line}" for i, (_, line) in enumerate(markers, 1)]}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "tidy.vhdr").write_text(_file_text("Header", sections), "utf-8")
        Path(folder, "tidy.vmrk").write_text(_file_text("Marker", marker_sections), "utf-8")
        raw = mne.io.read_raw_brainvision(Path(folder, "tidy.vhdr"))
    channels = {}
    for name, (_, _, unit) in zip(raw.ch_names, described, strict=True):
        role = role_by_name(name)
        channels[name] = Channel(
            name, unit, role="other" if role == "eeg" and unit not in UV_PER_UNIT else role
        )
    source = Source("brainvision", channels, lambda _: raw, warnings=warnings)
    _note_segments(source, settings, markers, raw)
    return source


def _note_segments(
    source: Source, settings: dict[str, str], markers: list[tuple[int, str]], raw: Any
) -> None:
    """Averages, and segments that are shorter than a usual sweep, are read whole about their `Time 0`."""
    length = int(settings.get("segmentdatapoints", 0)) or raw.n_times
    zeros = [position - 1 for position, line in markers if line.lower().startswith("time 0")]
    before = zeros[0] % length if zeros else 0
    if settings.get("averaged", "").upper() == "YES":
        source.count = max(1, int(settings.get("averagedsegments", 1)))
        if raw.n_times >= 2 * length:
            raise InputError("it holds several averages, and does not say of what; export them apart")
        source.onsets = np.array([before])
    elif not zeros or 1000 * (length - before) / raw.info["sfreq"] >= DEFAULT_WINDOW_MS[1]:
        return
    source.span = -before, length - before


def _given(settings: dict[str, str], *keys: str) -> list[str]:
    return [f"{key}={settings[key.lower()]}" for key in keys if key.lower() in settings]


def _describe(line: str) -> tuple[str, str, str | None]:
    """Name, resolution and unit of a channel; the format's defaults are 1 and µV."""
    name, _, step, unit, *_ = (field.strip() for field in f"{line},,,".split(","))
    if unit.isdigit():
        raise InputError(f"the resolution of channel {name} has a decimal comma: {step},{unit}")
    return name, step or "1", voltage_unit(unit or "uV")


def _markers(path: Path, options: ReadOptions) -> list[tuple[int, str]]:
    """Each marker's position, which counts from 1, and its line for MNE."""
    try:
        content = read_text(path, max_bytes=limits.MAX_TEXT_BYTES, encoding=options.encoding).content
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from None
    if content.count("\n") > limits.MAX_MARKERS:
        raise InputError(f"{path.name} has more than {limits.MAX_MARKERS:,} markers, the limit")
    markers = []
    for number, line in enumerate(content.split("\n"), 1):
        if match := re.match(r"(?i)\s*mk\d+\s*=(.*)", line):
            fields = [field.strip() for field in match[1].split(",", 100)]
            while len(fields) > 5 and not fields[2].isdecimal():
                fields[1:3] = [f"{fields[1]}\\1 {fields[2]}"]  # a comma that was not escaped
            if len(fields) < 4 or not fields[2].isdecimal():
                raise InputError(f"{path.name}, line {number}: the marker is damaged or cut short")
            markers.append((int(fields[2]), ",".join([*fields[:4], "0"])))
    return markers


def _file_text(kind: str, sections: dict[str, list[str]]) -> str:
    lines = [f"Brain Vision Data Exchange {kind} File Version 1.0"]
    for name, entries in sections.items():
        lines += [f"[{name}]", *entries]
    return "\n".join(lines) + "\n"
