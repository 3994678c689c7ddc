"""Averages in PhysioNet's WFDB format: a text header, and integers in a file beside it."""

import re
from pathlib import Path

import numpy as np

from device.common.textfile import read_text
from wavefive_base.errors import InputError
from workstation.readers import limits
from workstation.readers.folders import HALF, sibling
from workstation.readers.makers.records import key, number
from workstation.readers.options import EAR_SPELLINGS, ReadOptions
from workstation.readers.traces import Condition, TraceSet, settle_rate, settle_unit
from workstation.readers.units import UV_PER_UNIT, voltage_unit

_TYPES = {"16": "<i2", "32": "<i4", "61": ">i2"}
_DEFAULT_GAIN = 200
_MAX_HEADER_BYTES = 100_000


def read_wfdb(path: Path, options: ReadOptions) -> TraceSet:
    """Records named `..._R1` and `..._R2` are the halves of one average, and are read together."""
    found = TraceSet("wfdb")
    _add_record(found, path, options)
    if match := HALF.fullmatch(path.name):
        other = sibling(path, f"{match[1]}{'2' if path.stem.endswith('1') else '1'}{match[2]}")
        if other is not None:
            with found.part(other.name):
                _add_record(found, other, options)
                found.notes.append("read the records R1 and R2 together, as independent halves")
    return found


def _add_record(found: TraceSet, path: Path, options: ReadOptions) -> None:
    content = read_text(path, max_bytes=_MAX_HEADER_BYTES, encoding=options.encoding).content
    lines = [line.split() for line in content.split("\n") if line.strip() and line.strip()[0] != "#"]
    if len(lines) < 2 or len(lines[0]) < 4 or "/" in lines[0][0]:
        raise InputError(
            "it is no WFDB header of one segment, with signals, rate and samples on its first line"
        )
    (_, n_signals, rate, n_samples, *_), *signals = lines
    if len(signals) != number(n_signals, "number of signals") or min(map(len, signals)) < 2:
        raise InputError(
            f"it describes {len(signals)} of its {n_signals} signals: it is damaged or cut short"
        )
    if (length := int(number(n_samples, "number of samples"))) > limits.MAX_SAMPLES:
        raise InputError(f"it is a continuous WFDB record of {length:,} samples; only averages can be read")
    limits.check_samples(length)
    limits.check_values(length * len(signals))
    if len({tuple(signal[:2]) for signal in signals}) > 1 or signals[0][1] not in _TYPES:
        raise InputError(f"only WFDB signals in one file, in format {' or '.join(_TYPES)}, can be read")
    data = sibling(path, Path(signals[0][0]).name, f"{path.stem}.dat")
    if data is None:
        raise InputError(f"its data file {signals[0][0]!r} is not beside it")
    stored = np.fromfile(data, _TYPES[signals[0][1]], length * len(signals))
    if len(stored) < length * len(signals):
        raise InputError(f"{data.name} is cut short at byte {data.stat().st_size:,}")

    facts = {key(name): value for name, value in re.findall(r"<([^<>\n]*)>:[ \t]*([^<\s]*)", content)}
    is_earndb = "spl" in facts
    condition = Condition(
        subject=re.sub(r"(?i)(_evoked)?_ave-?\d+_F\d+_R\d$", "", path.stem) if is_earndb else None,
        ear=EAR_SPELLINGS.get(facts.get("ear", "").lower()),
        frequency_hz=1000 * number(facts.get("stimfreqkhz", "0"), "frequency") or None,
        level_db=number(facts["spl"], "level") if is_earndb else None,
    )
    rate_hz, n_before = settle_rate(number(rate, "sample rate"), options), len(found.traces)
    for index, signal in enumerate(signals):
        gain, _, unit = "".join(signal[2:3]).partition("/")
        values, name = stored[index :: len(signals)].astype(float), " ".join(signal[8:]) or str(index + 1)
        if is_earndb and unit.lower() == "nv":
            # This database's gain is in µV a step, against both WFDB's convention and its stated unit.
            uv = values * number(gain, "gain") * UV_PER_UNIT[options.unit or "uV"]
        elif not is_earndb and (known := voltage_unit(unit or "mV")):
            zero = number(gain.partition("(")[2] or "".join(signal[4:5]) or "0", "baseline")
            uv = (values - zero) / (number(gain or "0", "gain") or _DEFAULT_GAIN)
            uv *= settle_unit(options.unit or known, options)[0]
        else:
            continue  # a microphone, or no voltage
        count = number(facts.get("totaltrialsused", "0"), "sweep count")
        found.add(uv, rate_hz, condition._replace(channel=name), count=count)
    if len(found.traces) == n_before:
        raise InputError("none of its signals is an EEG")
