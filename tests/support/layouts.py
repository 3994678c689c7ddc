"""Write a level series in each maker's layout.

A writer takes a folder, the two replicates in µV at each level and their rate, and returns the files.
Layouts that hold one average a level get the mean of the two.
"""

import struct

import mne
import numpy as np
from scipy import io

from tests.support.sample_files import csv_text

COUNT = 512
TONE_HZ = 16_000


def _save(path, text, encoding="utf-8", ending="\n"):
    path.write_bytes(text.replace("\n", ending).encode(encoding))
    return [path]


def _rows(columns, form="{:.6f}", delimiter="\t"):
    return "".join(delimiter.join(map(form.format, row)) + "\n" for row in np.transpose(columns))


def _times_ms(levels, rate_hz):
    return np.arange(next(iter(levels.values())).shape[1]) * 1000 / rate_hz


def _means(levels):
    return [uv.mean(axis=0) for uv in levels.values()]


def _differences(levels):
    return [(uv[0] - uv[1]) / 2 for uv in levels.values()]


def _table(path, columns, levels, rate_hz):
    values = np.column_stack([_times_ms(levels, rate_hz), np.round([uv for _, uv in columns], 4).T])
    return _save(path, csv_text(values, ["Time (ms)", *(name for name, _ in columns)]))


def replicates(folder, levels, rate_hz):
    columns = [(f"{level:g} dB (uV)", row) for level, uv in levels.items() for row in uv]
    return _table(folder / "replicates.csv", columns, levels, rate_hz)


def averages(folder, levels, rate_hz):
    columns = [(f"{level:g} dB (uV)", uv.mean(axis=0)) for level, uv in levels.items()]
    return _table(folder / "averages.csv", columns, levels, rate_hz)


def banks(folder, levels, rate_hz):
    """Each level's two replicates, their mean and their difference, with nothing to say which is which."""
    four = {level: [*uv, uv.mean(axis=0), (uv[0] - uv[1]) / 2] for level, uv in levels.items()}
    return replicates(folder, {level: np.array(uv) for level, uv in four.items()}, rate_hz)


def polarities(folder, levels, rate_hz):
    paths = []
    for level, uv in levels.items():
        columns = [_times_ms(levels, rate_hz) / 1000, *uv * 1e-6, uv.mean(axis=0) * 1e-6]
        paths += _save(folder / f"ear {level:g}dB.csv", "Time,C,R,AVG\n" + _rows(columns, "{:.6g}", ","))
    return paths


def epl(folder, levels, rate_hz, more=""):
    head = (
        ":RUN-3\tLEVEL SWEEP\tTEMP:31.00\t3/4/2021\t2:15 PM\r"
        f":SW EAR: L\tSW FREQ: {TONE_HZ / 1000:.2f}\t# AVERAGES: {COUNT}\t"
        f"SAMPLE (µsec): {1e6 / rate_hz:.8g}\t\r"
        f":NOTES-\r{more}:LEVELS:{''.join(f'{level:g};' for level in levels)}\r:DATA\r"
    )
    text = head + _rows(_means(levels), "{:10.6f}") + _rows(_differences(levels), "{:10.6f}")
    return _save(folder / "ABR-7-3", text, "latin-1", "\r\n")


def _cfts_head(tag, levels, rate_hz):
    return (
        f"[{tag} ABR]\nLevels={''.join(f'{level:g};' for level in levels)}\n[Params]\n"
        f"Stimulus.Destination=Left ear\nStimulus.Fs (Hz)=100000\n"
        f"Stimulus.Frequency (kHz)={TONE_HZ / 1000:g}\n"
        f"Response.Fs (Hz)={rate_hz}\n[DATA]\n"
    )


def cfts_fast(folder, levels, rate_hz):
    heads = ["Time (ms)", *(f"{kind}_{level:g}" for kind in ("Neural", "CM") for level in levels)]
    body = _rows([_times_ms(levels, rate_hz), *_means(levels), *_differences(levels)])
    text = _cfts_head("FAST", levels, rate_hz) + "\t".join(heads) + "\n" + body
    return _save(folder / "fast.tsv", text, ending="\r\r\n")


def cfts_custom(folder, levels, rate_hz, tag="CUSTOM"):
    head = _cfts_head(tag, levels, rate_hz).replace("\n", "\t" * (len(levels) - 1) + "\n")
    return _save(folder / "custom.tsv", head + "\t".join(map(str, levels)) + "\n" + _rows(_means(levels)))


def tdt_csv(folder, levels, rate_hz):
    heads = "SGI,No. Avgs,Time,Chan,Sub. ID,,Level(dB),Freq(Hz),Atten-A(dB),..........(),,T1(ms),V1(nv),,"
    heads += "Samp. Per.,No. Samps.,O.S. Time,Data(nv)..."
    rows = []
    for i, (level, uv) in enumerate(zip(levels, _means(levels), strict=True)):
        facts = [str(i), COUNT, 1.7e9 + i, "1", "m7", "", level, TONE_HZ, 95 - level, 0, "", -1, 0, ""]
        rows.append([*facts, 1e6 / rate_hz, len(uv), 0, "", *np.round(1000 * uv, 2)])
    return _save(folder / "tdt.csv", csv_text(rows, [*heads.split(","), *range(len(uv))]), ending="\r\n")


def tdt_text(folder, levels, rate_hz):
    text = "ABR Group Header  ======\n    Group Number: 0\n      Subject ID: m7\n------\n"
    for i, (level, uv) in enumerate(zip(levels, _means(levels), strict=True)):
        text += (
            f"\n   Record Number: {i}\n   Aqu. Duration: {1000 * len(uv) / rate_hz:.6g} ms\n"
            f"     Onset Delay: 0 ms\n      No. Points: {len(uv)}\n    No. Averages: {COUNT}\n\n"
            f"       Variables: \n           Level = {level:g} dB\n           Freq = {TONE_HZ} Hz\n"
        ) + _rows([uv * 1e-6], "{:.5e}").replace("e-", "e-0")
    return _save(folder / "tdt.txt", text, ending="\r\n")


def tdt_arf(folder, levels, rate_hz, time="q", subjects=("m7",)):
    """BioSigRZ's, or with `time` as `i` BioSigRP's. Each subject is a group."""
    body, offsets = b"", []
    for number, subject in enumerate(subjects):
        offsets.append(8811 + len(body))
        body += struct.pack(f"<3h16s82x2{time}200x", number, 0, len(levels), subject.encode(), 1, 2)
        body += struct.pack("<15s15s120x5s5s40xf102x", b"Level", b"Freq", b"dB", b"Hz", 5.12)
        for i, (level, uv) in enumerate(zip(levels, _means(levels), strict=True)):
            body += struct.pack(f"<2h{time}2hBxH", i, number, 1, 0, i, 1, len(uv))
            body += struct.pack("<5f3h", 0, 1000 * len(uv) / rate_hz, 1e6 / rate_hz, 0, 20, 1, COUNT, 0)
            body += (
                struct.pack(f"<2{time}2f32x360x", 1, 2, level, TONE_HZ) + (uv * 1e-6).astype("<f4").tobytes()
            )
    head = struct.pack(f"<3h{len(offsets)}i", 1, len(offsets), len(levels) * len(offsets), *offsets)
    (folder / "tdt.arf").write_bytes(head.ljust(8811, b"\0") + body)
    return [folder / "tdt.arf"]


def psi(folder, levels, rate_hz):
    n = 2 * len(levels)
    facts = [
        ["frequency", *[TONE_HZ] * n],
        ["level", *np.repeat(list(levels), 2)],
        ["epoch_n", *[COUNT // 2] * n],
        ["epoch_reject_ratio", *np.linspace(0, 0.1, n)],
        ["time", *[""] * n],
    ]
    columns = [_times_ms(levels, rate_hz) / 1000, *np.concatenate(list(levels.values())) * 1e-6]
    return _save(folder / "ABR average waveforms.csv", csv_text(facts) + _rows(columns, "{:.7g}", ","))


def theatre(folder, levels, rate_hz):
    text = '\n\nTest name: "T"\n\nMod No, Mod Name,Tr Name,Date Time, Accepted, Stim Mode,'
    text += " Set Intensity, Output,"
    text += f"Sweep Delay,Sampl Interval,Samples,{','.join(map(str, range(1000)))}\n\n"
    for level, uv in levels.items():
        for row in uv:
            for montage, values in (("A2-Cz", 0.6 * row), ("A1-Cz", row)):
                text += f'4,"BAER","L: {montage}", "3-4-2021 10:00:00",{COUNT // 2},Click,{level:g},Left,'
                text += f"  0, {1000 / rate_hz:.8g},{len(row):5}," + _rows(values[:, None], "{:10.4f}", ",")
    return _save(folder / "theatre.csv", text, ending="\r\n")


def smartep(folder, levels, rate_hz):
    """The traces end at the last of the 1024 points. Filling points after them would repeat their noise."""
    zero = 1025 - len(_times_ms(levels, rate_hz))
    facts = {"Ear:": "L", "Sweeps:": COUNT, "Smp. Period:": f"{1e6 / rate_hz:.8g}", "Zero Position:": zero}
    text = "".join(name + f",{value},,,,," * len(levels) + "\n" for name, value in facts.items())
    text += "Intensity:" + "".join(f",{level:g},,,,," for level in levels) + "\nData Pnt:"
    text += ",Average:,Average(uV):,Buffer1:,Buffer1(uV):,Buffer2:,Buffer2(uV):" * len(levels) + "\n"
    columns = [np.arange(1, 1025)]
    for uv in levels.values():
        filled = np.pad(uv, ((0, 0), (zero - 1, 0)))
        columns += list(np.repeat([filled.mean(axis=0), *filled], 2, axis=0))
    return _save(folder / "smartep.txt", text + _rows(columns, "{:.5g}", ","))


def wfdb(folder, levels, rate_hz):
    paths, gain = [], 1e-8
    for level, uv in levels.items():
        for half, row in enumerate(uv, 1):
            name = f"N9_evoked_ave{level:g}_F4_R{half}"
            np.column_stack([np.round(row / gain), row * 0]).astype("<i4").tofile(folder / f"{name}.dat")
            paths += _save(
                folder / f"{name}.hea",
                f"{name} 2 {rate_hz} {len(row)}\n{name}.dat 32 {gain}/nV 32 0 0 0 0 ABR\n"
                f"{name}.dat 32 0.1/V 32 0 0 0 0 OAE\n"
                f"##<SPL>: {level:g} <Stim Freq (kHz)>:4 <Ear>: l <Total Trials Used>:{COUNT // 2}\n",
            )
    return paths


def write_eeglab(path, uv, rate_hz, names=("Cz",), *, beside=False, flat=False, **fields):
    """`uv` is channels by samples, or channels by samples by trials."""
    dataset = {
        "data": uv.astype(np.float32),
        "srate": float(rate_hz),
        "nbchan": float(len(uv)),
        "pnts": float(uv.shape[1]),
        "trials": float(uv.shape[2]) if uv.ndim == 3 else 1.0,
        "xmin": 0.0,
        "chanlocs": np.array([(name,) for name in names], [("labels", object)]),
    } | fields
    if beside:
        uv.astype("<f4").T.tofile(path.with_suffix(".fdt"))
        dataset["data"] = path.with_suffix(".fdt").name
    io.savemat(path, dataset if flat else {"EEG": dataset}, appendmat=False)
    return path


def eeglab(folder, levels, rate_hz):
    return [
        write_eeglab(folder / f"erp {level:g}dB.set", np.array([0.7 * uv, uv]), rate_hz, ("Fz", "Cz"))
        for level, uv in zip(levels, _means(levels), strict=True)
    ]


def brainvision(folder, levels, rate_hz):
    paths = []
    for level, uv in zip(levels, _means(levels), strict=True):
        path = folder / f"average {level:g}dB.vhdr"
        uv.astype("<f4").tofile(path.with_suffix(".eeg"))
        _save(path.with_suffix(".vmrk"), "[Marker Infos]\nMk1=New Segment,,1,1,0\nMk2=Time 0,,1,1,0\n")
        paths += _save(
            path,
            f"[Common Infos]\nDataFile={path.stem}.eeg\nMarkerFile={path.stem}.vmrk\nDataFormat=BINARY\n"
            f"DataOrientation=MULTIPLEXED\nNumberOfChannels=1\nSamplingInterval={1e6 / rate_hz}\n"
            f"SegmentDataPoints={len(uv)}\nAveraged=YES\nAveragedSegments={COUNT}\n"
            "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\nCh1=Cz,,1,µV\n",
        )
    return paths


def fif(folder, levels, rate_hz):
    info = mne.create_info(["Cz"], rate_hz, "eeg")
    evokeds = [
        mne.EvokedArray(uv[None] * 1e-6, info, comment=f"tone {level:g} dB", nave=COUNT, verbose="error")
        for level, uv in zip(levels, _means(levels), strict=True)
    ]
    mne.write_evokeds(folder / "series-ave.fif", evokeds, overwrite=True, verbose="error")
    return [folder / "series-ave.fif"]


_TWO_A_LEVEL = (replicates, banks, polarities, psi, theatre, smartep, wfdb)
_ONE_A_LEVEL = (averages, epl, cfts_fast, cfts_custom, tdt_csv, tdt_text, tdt_arf, eeglab, brainvision, fif)
WRITERS = {write.__name__: write for write in (*_TWO_A_LEVEL, *_ONE_A_LEVEL)}
ONE_AVERAGE = {write.__name__ for write in _ONE_A_LEVEL}
