"""How fast is input past a limit refused? Each file is tried in a fresh process with 3 GB of address space.

python -m bench.oversized [NAME ...]
"""

import gzip
import os
import resource
import struct
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import io

from bench.usage import command_line

CAP_BYTES = 3_000_000_000
MB = 1_000_000
FIF_START = struct.pack(">4i", 100, 31, 20, 0) + bytes(20)
TDT_HEAD = b"Level(dB),Samp. Per.,No. Samps.,Data(uv)...,0\n"
TDT_RECORD = b"Record Number: 1\nAqu. Duration: 10 ms\nNo. Points: 244\n"
EPL_HEAD = b":RUN-1\n:SW EAR: R\tSAMPLE (usec): 40\n:LEVELS:10;\n:DATA\n"
LOAD = """
import sys
from wavefive_base.errors import InputError
from workstation.readers import ReadOptions, load_conditions
try:
    print("READ", len(load_conditions(sys.argv[1], ReadOptions(rate_hz=25000))))
except InputError as error:
    print(str(error).partition(": ")[2])
"""


def repeated(head: bytes, piece: bytes, megabytes: int) -> Callable[[Path], object]:
    return lambda path: path.write_bytes(head + piece * (megabytes * MB // len(piece)))


def sparse(head: bytes, size: int) -> Callable[[Path], object]:
    def write(path: Path) -> None:
        path.write_bytes(head)
        os.truncate(path, size)

    return write


def npz_bomb(path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.npy", b"\x93NUMPY\x02\0\xff\xff\xff\xff" + bytes(20 * MB))


def mat_bomb(path: Path, lie: bool = False) -> None:
    """A struct whose one field says that it holds 500 million values."""
    io.savemat(path, {"EEG": {"data": np.zeros((1, 77))}})
    head, body = (whole := path.read_bytes())[:128], whole[128:]
    body = body.replace(struct.pack("<2i", 1, 77), struct.pack("<2i", 1, 500 * MB))
    body = body.replace(struct.pack("<2I", 9, 8 * 77), struct.pack("<2I", 9, 4000 * MB))
    packed = zlib.compress((body if lie else struct.pack("<2I", 14, 4001 * MB) + body[8:]) + bytes(20 * MB))
    path.write_bytes(head + struct.pack("<2I", 15, len(packed)) + packed)


def edf_of_one_record(path: Path) -> None:
    head = b"0".ljust(168) + b"01.01.2001.01.01" + b"2560".ljust(52) + b"1".ljust(8) * 2 + b"9".ljust(4)
    sparse(head + b" " * 216 * 9 + b"99999999" * 9 + b" " * 32 * 9, 2000 * MB)(path)


FILES: dict[str, Callable[[Path], object]] = {
    "one-row.csv": repeated(b"", b"0.1,", 32),
    "one-row-of-3mb.csv": repeated(b"", b"1 ", 3),
    "one-column.csv": repeated(b"", b"0.125\n", 28),
    "one-column-of-250mb.csv": repeated(b"", b"1\n", 250),
    "labelled-rows.csv": repeated(b"name,level,uV\n", b"a,80,0.125\n", 40),
    "too-many-cells.csv": repeated(b"", b"1," * 999 + b"1\n", 250),
    "too-many-cells.txt": repeated(b"", b"1 " * 999 + b"1\n", 250),
    "huge-cells.csv": repeated(b"", b"1" * 3_000_000 + b"\n", 30),
    "huge-labels.csv": lambda path: path.write_bytes((b"1" * 100_000 + b"x,") * 30 + b"\n" + b"1," * 30),
    "open-quote.csv": repeated(b'1,2\n"', b"1," * 99 + b"1\n", 32),
    "comments.csv": repeated(b"", b"# 1 2 3\n", 32),
    "carriage-returns.csv": repeated(b"", b"\r", 250),
    "tdt-rows.csv": repeated(TDT_HEAD, b"1,40,16,,1\n", 32),
    "tdt-lying.csv": lambda path: path.write_bytes(TDT_HEAD + b"1,40,9e9,,1\n"),
    "tdt-points.txt": repeated(TDT_RECORD, b"1.0e-008\n", 40),
    "tdt-records.txt": repeated(b"", TDT_RECORD, 32),
    "tdt-remarks.txt": repeated(TDT_RECORD, b"a" * 299 + b"\n", 32),
    "lying.arf": sparse(
        struct.pack("<3h200i", 1, 200, 2000, *[8811] * 200).ljust(8815, b"\0") + b"\xff\x7f", 99 * MB
    ),
    "epl-column": repeated(EPL_HEAD, b"0.125\n", 28),
    "epl-wide": repeated(EPL_HEAD, b"1\t" * 499 + b"1\n", 100),
    "cfts-row.tsv": repeated(b"[FAST ABR]\n[DATA]\n", b"1\t", 32),
    "psi-column.csv": repeated(b"frequency,1\nlevel,1\ntime,\n", b"0.1,0.1\n", 32),
    "theatre-rows.csv": repeated(b"Mod No,Mod Name,Sampl Interval,Samples,0\n", b"1,BAER,1,9,1\n", 32),
    "smartep-column.txt": repeated(b"Data Pnt:,Buffer1(uV):,Buffer2(uV):\n", b"1,0.1,0.1\n", 32),
    "lying.hea": lambda path: path.write_text("a 1 25000 999999999999\na.dat 32 1/mV\n"),
    "bomb.npz": npz_bomb,
    "bomb.mat": mat_bomb,
    "lying.mat": lambda path: mat_bomb(path, lie=True),
    "bomb.set": mat_bomb,
    "zeros.fif": sparse(FIF_START, 8000 * MB),
    "loop.fif": lambda path: path.write_bytes(FIF_START + struct.pack(">4i", 108, 0, 0, 36)),
    "bomb.fif.gz": lambda path: path.write_bytes(gzip.compress(FIF_START) + gzip.compress(bytes(MB)) * 9000),
    "one-record.edf": edf_of_one_record,
}


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(FILES))
    names = parser.parse_args().names or FILES
    if unknown := set(names) - set(FILES):
        parser.error(f"no file {unknown.pop()!r}")
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            FILES[name](path := Path(folder, name))
            before = resource.getrusage(resource.RUSAGE_CHILDREN)
            done = subprocess.run(
                [sys.executable, "-c", LOAD, path],
                capture_output=True,
                text=True,
                preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)),
            )
            after = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        print(f"{name:24} {seconds:5.1f} s  {(done.stdout or done.stderr[-100:]).strip()[:100]}", flush=True)


if __name__ == "__main__":
    main()
