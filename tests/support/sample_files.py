"""One set of sweeps, and writers that save it in every format with other people's code."""

import edfio
import h5py
import mne
import numpy as np
import pybv
from scipy import io, signal

RATE_HZ = 16_000
SAMPLES = 240
PERIOD = 320
FIRST_ONSET = 100
STEP_UV = 1 / 32
"""Every format holds multiples of this exactly."""
WAVE_V_MS = 6.0


def make_sweeps(n_sweeps=40, seed=0, response_uv=0.6):
    rng = np.random.default_rng(seed)
    noise = signal.lfilter(*signal.butter(2, 1500, fs=RATE_HZ), rng.normal(0, 4, (n_sweeps, SAMPLES + 60)))
    time_ms = np.arange(SAMPLES) * 1000 / RATE_HZ
    response = np.exp(-(((time_ms - WAVE_V_MS) / 0.5) ** 2)) - 0.7 * np.exp(-(((time_ms - 7.3) / 0.7) ** 2))
    return np.round((noise[:, 60:] + response_uv * response) / STEP_UV) * STEP_UV


def laid_out(sweeps):
    """A continuous signal of whole seconds that holds the sweeps, and their onsets."""
    onsets = FIRST_ONSET + PERIOD * np.arange(len(sweeps))
    eeg_uv = np.zeros(-(-(onsets[-1] + PERIOD) // RATE_HZ) * RATE_HZ)
    eeg_uv[onsets[:, None] + np.arange(sweeps.shape[1])] = sweeps
    return eeg_uv, onsets


def pulses(n_samples, onsets, codes=1, length=8):
    status = np.zeros(n_samples, np.int64)
    status[onsets[:, None] + np.arange(length)] = np.reshape(codes, (-1, 1))
    return status


def write_edf(path, channels_uv, *, status=None, annotations=None, unit="uV", extra=()):
    """EDF or BDF, by the suffix. `annotations` are (sample, text) or (sample, text, samples)."""
    is_bdf = path.suffix.lower() == ".bdf"
    file_type, signal_type = (edfio.Bdf, edfio.BdfSignal) if is_bdf else (edfio.Edf, edfio.EdfSignal)
    signals = [
        signal_type(
            values,
            RATE_HZ,
            label=name,
            physical_dimension=unit,
            physical_range=(-1000, 1000),
            digital_range=(-32_000, 32_000),
        )
        for name, values in channels_uv.items()
    ]
    if status is not None:
        # BioSemi gives its status channel the EEG's physical range, which must not be applied.
        ranges = {"physical_range": (-262144, 262143)} if is_bdf else {"physical_range": (-32768, 32767)}
        digital = status.astype(np.int32 if is_bdf else np.int16)
        signals.append(signal_type.from_digital(digital, RATE_HZ, label="Status", **ranges))
    notes = annotations and [
        edfio.EdfAnnotation(sample / RATE_HZ, length[0] / RATE_HZ if length else None, text)
        for sample, text, *length in annotations
    ]
    file_type([*signals, *extra], annotations=notes).write(path)
    return path


def write_brainvision(path, eeg_uv, onsets, codes=1, **settings):
    events = np.column_stack([onsets, np.broadcast_to(codes, len(onsets))])
    pybv.write_brainvision(
        data=eeg_uv[None] * 1e-6,
        sfreq=RATE_HZ,
        ch_names=["Cz"],
        fname_base=path.stem,
        folder_out=path.parent,
        events=events,
        resolution=STEP_UV,
        **settings,
    )
    return path


def make_raw(eeg_uv, *, status=None, onsets=None, first_samp=0, rate_hz=RATE_HZ):
    rows, names, kinds = [eeg_uv * 1e-6], ["Cz"], ["eeg"]
    if status is not None:
        rows, names, kinds = [*rows, status], [*names, "STI 014"], [*kinds, "stim"]
    raw = mne.io.RawArray(np.array(rows), mne.create_info(names, rate_hz, kinds), first_samp, verbose="error")
    if onsets is not None:
        raw.set_annotations(mne.Annotations(onsets / rate_hz, 0, "click"))
    return raw


def write_mat73(path, **arrays):
    """As MATLAB does: a text banner in the user block, and matrices transposed."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            if isinstance(array, str):
                file[name] = np.array([[ord(c)] for c in array], np.uint16)
                file[name].attrs["MATLAB_class"] = np.bytes_("char")
            else:
                file[name] = np.atleast_2d(array).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def csv_text(rows, header=None, delimiter=","):
    lines = [] if header is None else [header]
    lines += [[cell if isinstance(cell, str) else repr(float(cell)) for cell in row] for row in rows]
    return "".join(delimiter.join(map(str, line)) + "\n" for line in lines)


def timed_columns(sweeps, time_label="Time (ms)", per_ms=1.0):
    times = np.arange(sweeps.shape[1]) * 1000 / RATE_HZ * per_ms
    header = time_label and [time_label, *(f"Sweep {i + 1} (µV)" for i in range(len(sweeps)))]
    return np.column_stack([times, sweeps.T]), header


def write_every_format(folder, sweeps):
    """The path of each file, with whether it needs to be told its rate."""
    eeg_uv, onsets = laid_out(sweeps)
    status, clicks = pulses(len(eeg_uv), onsets), [(onset, "click") for onset in onsets]
    time_s = np.arange(SAMPLES) / RATE_HZ

    def text(*arguments, **settings):
        return lambda path: path.write_text(csv_text(*arguments, **settings), "utf-8")

    def epochs(path):
        info = mne.create_info(["Cz"], RATE_HZ, "eeg")
        mne.EpochsArray(sweeps[:, None] * 1e-6, info, verbose="error").save(path, verbose="error")

    bare = {
        "rows.npy": lambda path: np.save(path, sweeps),
        "columns.npy": lambda path: np.save(path, sweeps.T.astype(">f4")),
        "bare.npz": lambda path: np.savez(path, sweeps),
        "rows.csv": text(sweeps),
        "columns.tsv": text(sweeps.T, delimiter="\t"),
        "named.csv": text(sweeps.T, [f"s{i}" for i in range(len(sweeps))]),
        "savetxt.txt": lambda path: np.savetxt(path, sweeps, header="made by NumPy"),
        "pandas.csv": text([[str(i), *row] for i, row in enumerate(sweeps)], ["", *range(SAMPLES)]),
        "numbered.csv": text(sweeps, range(SAMPLES)),
        "labelled.csv": text([[f"sweep {i}", *row] for i, row in enumerate(sweeps)]),
        "v4.mat": lambda path: io.savemat(path, {"abr": sweeps.T}, format="4"),
    }
    timed = {
        "times.npy": lambda path: np.save(path, timed_columns(sweeps, None, 1e-3)[0]),
        "rate.npz": lambda path: np.savez_compressed(path, data=sweeps * 1e-6, fs=RATE_HZ, unit="V"),
        "times.npz": lambda path: np.savez(path, sweeps_uv=sweeps.T, t=time_s),
        "struct.mat": lambda path: io.savemat(path, {"abr": {"data": sweeps, "Fs": RATE_HZ, "rate": 21.1}}),
        "v73.mat": lambda path: write_mat73(path, sweeps=sweeps / 1000, srate=RATE_HZ, units="mV"),
        "time_ms.csv": text(*timed_columns(sweeps)),
        "time_s.tsv": text(*timed_columns(sweeps, "time_s", 1e-3), delimiter="\t"),
        "time_bare.csv": text(*timed_columns(sweeps, None, 1e-3)),
        "time_row.csv": text([time_s * 1000, *sweeps]),
        "time_header.csv": text([[(-1) ** i, *row] for i, row in enumerate(sweeps)], ["polarity", *time_s]),
        "titled.csv": text([["Sampling rate (Hz)", "16000"], ["Unit: mV"], *sweeps / 1000]),
        "plus.edf": lambda path: write_edf(path, {"Cz": eeg_uv}, annotations=clicks),
        "status.edf": lambda path: write_edf(path, {"Cz": eeg_uv}, status=status),
        "plus.bdf": lambda path: write_edf(path, {"Cz": eeg_uv}, annotations=clicks),
        "STATUS.BDF": lambda path: write_edf(path, {"Cz": eeg_uv}, status=status),
        "vision.vhdr": lambda path: write_brainvision(path, eeg_uv, onsets),
        "stim_raw.fif": lambda path: make_raw(eeg_uv, status=status).save(path, verbose="error"),
        "notes_raw.fif.gz": lambda path: make_raw(eeg_uv, onsets=onsets).save(path, verbose="error"),
        "cut-epo.fif": epochs,
    }
    for name, write in (bare | timed).items():
        write(folder / name)
    return {folder / name: name in bare for name in bare | timed}
