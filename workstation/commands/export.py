"""`wavefive-lab export`: recordings and results in other systems' formats."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from device.common.terminal import EXIT_FAILED, JsonFlag, print_json, printable, progress_bar
from wavefive_base.errors import InputError

_DETAILS = """A name for -o that ends in .bdf, .fif, .csv, .hl7 or .json is one file, and sets the format. A
new name without an extension is a folder. Files appear whole or not at all, and one that an earlier export
did not write is replaced only with --overwrite. A read-only archive can be exported, but its log will lack
the export.

The exit status is 1 if a recording was damaged or came from a newer box, and 2 if there was nothing to export
(0 with --new).

--json prints format, exported (recording, file, simulated, notes), skipped (recording, reason, damaged,
newer) and unchanged.
"""


class Format(StrEnum):
    BDF = "bdf"
    BIDS = "bids"
    EPOCHS = "epochs"
    CSV = "csv"
    HL7 = "hl7"
    FHIR = "fhir"


class Side(StrEnum):
    LEFT = "left"
    RIGHT = "right"


def register(app: typer.Typer) -> None:
    app.command(epilog=_DETAILS)(export)


def export(
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="Recordings, data directories or archives.")
    ],
    kind: Annotated[
        Format | None, typer.Option("--format", case_sensitive=False, help="By default, from the name of -o.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="A file or a folder. Without it, results go to standard output."),
    ] = None,
    site: Annotated[
        Path | None, typer.Option(metavar="FILE.toml", help="Facility names and identifier systems.")
    ] = None,
    ear: Annotated[Side | None, typer.Option(case_sensitive=False, help="For epochs: only this ear.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files that exist.")] = False,
    only_new: Annotated[
        bool, typer.Option("--new", help="Only what is new or corrected since the last --new to this folder.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Write signals as BDF+, BIDS-EEG or MNE Epochs, and results as CSV, HL7 or FHIR."""
    from device.commands._report import SIMULATED_NOTICE
    from device.common.toml_file import load_toml
    from device.recording.results import EARS
    from workstation.export.job import ExportJob
    from workstation.export.outputs import SUFFIXES, Outputs
    from workstation.export.site import SendingSite

    formats = {suffix: name for name, suffix in SUFFIXES.items()}
    chosen = kind or formats.get(output.suffix.lower() if output else "")
    if chosen is None:
        raise InputError(f"give --format: one of {', '.join(Format)}")
    if ear and chosen != Format.EPOCHS:
        raise InputError("--ear applies only to --format epochs")
    if as_json and output is None:
        raise InputError("--json takes standard output, so give -o for the export")
    side = next((name for name in EARS if name == ear), None)
    outputs = Outputs(output, overwrite)
    job = ExportJob(
        str(chosen), outputs, load_toml(site, SendingSite) if site else SendingSite(), side, only_new
    )
    if output is None:
        job.run(inputs)
    else:
        with progress_bar("Exporting") as advance:
            job.run(inputs, advance)

    remarks = [f"note: {one.recording}: {note}" for one in outputs.exported for note in one.notes]
    remarks += [f"skipped: {one.recording}: {one.reason}" for one in outputs.skipped]
    remarks += outputs.remarks
    if unchanged := list(dict.fromkeys(outputs.unchanged)):
        remarks.append(f"Exported before, and left as they are: {len(unchanged)}.")
    simulated = sum(one.simulated for one in outputs.exported)
    if simulated:
        every = simulated == len(outputs.exported)
        remarks.append(SIMULATED_NOTICE if every else "Some recordings are SIMULATED, and are marked so.")
    for remark in dict.fromkeys(remarks):
        print(printable(remark), file=sys.stderr)
    if as_json:
        print_json(
            {
                "format": job.format,
                "exported": outputs.exported,
                "skipped": outputs.skipped,
                "unchanged": unchanged,
            }
        )
    else:
        for file in dict.fromkeys(one.file for one in outputs.exported if one.file):
            print(printable(file))
    if any(one.damaged or one.newer for one in outputs.skipped):
        raise typer.Exit(EXIT_FAILED)
