"""Memory and time of `wavefive-lab analyze` on a 16 kHz, 32-channel BDF of up to an hour.

    python -m bench.long_recording [--minutes 60] [--annotations] [--folder DIR]

The hour takes 5.7 GB of temporary space. The file grows between runs, so each length is measured in a fresh
process on the same data, beside a plain read of the same bytes.
"""

import io
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np
from scipy import signal

from bench.usage import command_line

RATE_HZ, CHANNELS = 16_000, 32
STIMULI_PER_S = 61
WAVE_V_MS = 6.0
LIMIT_MB = 500
TEXT_BYTES = 1500
"""Room for one second of annotations."""


def template(annotated: bool) -> tuple[bytes, bytes]:
    """A header, and a one-second record whose first channel and annotations are to be replaced."""
    rng = np.random.default_rng(0)
    status = np.zeros(RATE_HZ, np.int32)
    status[onsets()[:, None] + np.arange(16)] = 1
    rows = [*rng.integers(-500, 500, (CHANNELS, RATE_HZ), dtype=np.int32), status]
    names = ["Cz", *(f"A{number}" for number in range(2, CHANNELS + 1)), "Status"]
    ranges = {"physical_dimension": "uV", "physical_range": (-262144, 262143)}
    signals = [
        edfio.BdfSignal.from_digital(row, RATE_HZ, label=name, **ranges)
        for row, name in zip(rows, names, strict=True)
    ]
    file = io.BytesIO()
    if annotated:  # in place of the status channel
        room = edfio.EdfAnnotation(0.5, None, "x" * TEXT_BYTES)
        edfio.Bdf(signals[:-1], annotations=[room]).write(file)
    else:
        edfio.Bdf(signals).write(file)
    header_bytes = 256 * (len(signals) + 1)
    return file.getvalue()[:header_bytes], file.getvalue()[header_bytes:]


def onsets() -> np.ndarray:
    return np.arange(STIMULI_PER_S) * (RATE_HZ // STIMULI_PER_S) + 8


def grow(path: Path, from_s: int, to_s: int, annotated: bool) -> None:
    """Append seconds of fresh 5 µV noise with a 0.3 µV response on Cz."""
    header, record = template(annotated)
    time_ms = np.arange(240) * 1000 / RATE_HZ
    wave_uv = 0.18 * (
        np.exp(-(((time_ms - WAVE_V_MS) / 0.5) ** 2)) - 0.7 * np.exp(-(((time_ms - 7.3) / 0.7) ** 2))
    )
    response_uv = np.zeros(RATE_HZ)
    response_uv[onsets()[:, None] + np.arange(240)] = wave_uv
    rng, lowpass = np.random.default_rng(from_s), signal.butter(2, 1500, fs=RATE_HZ)
    with path.open("r+b" if from_s else "wb") as file:
        file.write(header[:236] + f"{to_s:<8}".encode() + header[244:])
        file.seek(0, os.SEEK_END)
        for second in range(from_s, to_s):
            eeg_uv = response_uv + signal.lfilter(*lowpass, rng.normal(0, 11, RATE_HZ))
            file.write(np.round(32 * eeg_uv).astype("<i4").view(np.uint8).reshape(-1, 4)[:, :3].tobytes())
            others, marks = record[3 * RATE_HZ : 3 * RATE_HZ * CHANNELS], record[3 * RATE_HZ * CHANNELS :]
            if annotated:
                clicks = "".join(f"+{second + onset / RATE_HZ:.7f}\x14click\x14\0" for onset in onsets())
                marks = f"+{second}\x14\x14\0{clicks}".encode().ljust(len(marks), b"\0")
            file.write(others)
            file.write(marks)


def analyze(path: Path) -> tuple[dict, float, float]:
    """The answer, the CPU seconds and the peak resident MB of one run of the command."""
    command = [sys.executable, "-m", "workstation.cli", "analyze", str(path), "--profile", "adult", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return json.loads(output), usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6


def plain_read_s(path: Path) -> float:
    began_s, buffer = time.process_time(), bytearray(1 << 20)
    with path.open("rb", buffering=0) as file:
        while file.readinto(buffer):
            pass
    return time.process_time() - began_s


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--annotations", action="store_true", help="mark stimuli so, not in a status channel")
    parser.add_argument("--folder", type=Path, help="where the temporary file goes")
    arguments = parser.parse_args()
    print("minutes     GB  CPU s  × real time  × plain read  peak MB  answer")
    done_s, costs_s, peaks_mb = 0, [], []
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        path = Path(folder, "long.bdf")
        for seconds in (arguments.minutes * 15, arguments.minutes * 30, arguments.minutes * 60):
            if not done_s:
                grow(path, 0, 10, arguments.annotations)
                analyze(path)  # fills the compiler's cache
            grow(path, done_s, seconds, arguments.annotations)
            answer, cpu_s, peak_mb = analyze(path)
            done_s, costs_s, peaks_mb = seconds, [*costs_s, cpu_s], [*peaks_mb, peak_mb]
            said = f"{answer['response']}, {answer['sweeps']} sweeps, wave V {answer['peaks_ms']['V']} ms"
            print(
                f"{seconds / 60:7.0f} {path.stat().st_size / 1e9:6.2f} {cpu_s:6.1f} {seconds / cpu_s:12.0f} "
                f"{cpu_s / plain_read_s(path):13.1f} {peak_mb:8.0f}  {said}",
                flush=True,
            )
    print(f"Truth: {done_s * STIMULI_PER_S} sweeps in the longest, wave V {WAVE_V_MS} ms.")
    print(f"Four times the length took {costs_s[-1] / costs_s[0]:.1f} times as long.")
    if max(peaks_mb) >= LIMIT_MB:
        sys.exit(f"{max(peaks_mb):.0f} MB is over the target of {LIMIT_MB}")


if __name__ == "__main__":
    main()
