from msgspec.structs import replace

from device.exam.session import examine, plan, screen
from device.recording.protocol import load_protocol
from device.recording.results import EARS
from hal.sources import open_rig

NEWBORN = load_protocol("newborn")
QUIET = "noise_uv=1.2&burst_share=0"


def deciding(protocol=NEWBORN, **changes):
    return replace(protocol, decision=replace(protocol.decision, **changes))


class Tape:
    """A sink in memory."""

    failure = None

    def __init__(self):
        self.blocks, self.rows, self.shown = [], [], []

    def add_samples(self, block):
        self.blocks.append(block)

    def add_rows(self, table, rows):
        self.rows.append(rows)


def run(source, protocol=NEWBORN, ears=EARS, seed=1):
    """The result, the set-up and what was recorded."""
    tape = Tape()
    with open_rig(source, seed=seed, fast=True, wire=False) as rig:
        setup = plan(rig, protocol, ears, seed=seed)
        examination = examine(setup)
        watch = lambda *_: tape.shown.append({e: p.state for e, p in examination.progress().ears.items()})  # noqa: E731
        return screen(rig, examination, tape, on_samples=watch), setup, tape


def said(result):
    return [(ear.outcome, ear.reason) for ear in result.ears.values()]
