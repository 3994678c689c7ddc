"""The two checks that need a person: what the inputs pick up from the mains, and from the earphones."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from device.doctor.findings import Finding, Status
from device.doctor.spectrum import BAND_HZ, MAINS_HALF_WIDTH_HZ, measure_spectrum
from device.exam.session import examine, plan, screen
from device.recording.calibration import Calibration
from device.recording.protocol import Protocol
from device.recording.results import EARS, Outcome, Reason
from hal.interface import EEG, Rig, SampleBlock

SHORT_THE_INPUTS = "With nobody connected, join the three electrode clips together."
CLAMP_THE_TUBES = (
    "Clip the electrodes to the dummy: three 4.7 kOhm resistors joined at one end. Lay the earphones and "
    "their leads as in use, and clamp both tubes. This takes up to three minutes."
)
LISTEN_S = 4.0
SHORTED_OHM = 4000.0
"""The most that a short can read, since the measuring current is known only to 20 %."""
MAINS_UV = (1.0, 5.0)
NOISE_UV = (1.5, 3.0)
"""Rms, from which each is a warning and a failure. A sleeping baby has about 2 µV of noise."""
SILENT_UV = 0.02


def check_mains(rig: Rig, tick: Callable[[], None]) -> Finding:
    found = partial(Finding, "mains")
    pair_ohm = rig.amplifier.measure_impedance().pair_ohm
    if pair_ohm is not None and pair_ohm > SHORTED_OHM:
        why = f"the inputs are not shorted: they read {pair_ohm / 1000:.0f} kOhm"
        return found(Status.NOT_CHECKED, why, "join the clips; if they are joined, a lead is broken")
    info, counts = rig.amplifier.info, _listen(rig, tick)
    if np.abs(counts).max() >= info.clip_counts:
        return found(Status.FAILED, "the input is saturated", "check the bias lead and the supply jumpers")
    spectrum = measure_spectrum(counts * info.eeg_uv_per_count, info.rate_hz)
    mains_uv = spectrum.mains_uv or 0.0
    in_band = (spectrum.hz >= BAND_HZ[0]) & (spectrum.hz <= BAND_HZ[1])
    off_mains = abs(spectrum.hz - (spectrum.mains_hz or 0)) > MAINS_HALF_WIDTH_HZ
    noise_uv = math.sqrt(spectrum.uv2_per_hz[in_band & off_mains].sum())  # the bins are 1 Hz wide
    hum = f"{mains_uv:.2f} uV rms at {spectrum.mains_hz} Hz" if mains_uv else "no hum"
    detail = f"{hum}, and {noise_uv:.2f} uV rms of noise and harmonics"
    if spectrum.band_uv < SILENT_UV:
        return found(Status.FAILED, "the input is flat, with no noise at all", "check the amplifier's wiring")
    for status, level in ((Status.FAILED, 1), (Status.WARNING, 0)):
        if mains_uv > MAINS_UV[level]:
            fix = (
                "run from the battery with no other cable, braid the leads, and move away from power supplies"
            )
            return found(status, f"{detail}; the aim is under {MAINS_UV[0]:g} uV of hum", fix)
        if noise_uv > NOISE_UV[level]:
            fix = (
                "try another battery pack, and keep the amplifier away from the Pi, the display and chargers"
            )
            return found(status, f"{detail}; the aim is under {NOISE_UV[0]:g} uV of noise", fix)
    return found(Status.OK, detail)


def check_pick_up(
    rig: Rig, protocol: Protocol, calibration: Calibration | None, tick: Callable[[], None]
) -> Finding:
    """A whole screening in which no sound can be heard, so only REFER is right. Nothing is stored."""
    found = partial(Finding, "pick-up")
    examination = examine(plan(rig, protocol, EARS, calibration=calibration))
    ears = screen(rig, examination, on_progress=lambda _: tick()).ears
    fix = "move the earphones and their leads away from the electrode leads, and twist each loop-back pair"
    for ear, result in ears.items():
        if result.outcome is Outcome.PASS:
            why = f"the {ear} ear PASSED with its tube clamped: do not screen with this box"
            return found(Status.FAILED, why, f"check the clamp; {fix}")
    for ear, result in ears.items():
        if result.reason is Reason.ARTEFACT:
            return found(Status.FAILED, f"the {ear} earphone's current shows in the EEG", fix)
    for ear, result in ears.items():
        if result.outcome is not Outcome.REFER:
            return found(
                Status.NOT_CHECKED, f"the {ear} run ended: {result.reason}", "mend that, and try again"
            )
    sweeps = min(result.sweeps for result in ears.values())
    return found(Status.OK, f"no response with the tubes clamped, in {sweeps} sweeps an ear")


def _listen(rig: Rig, tick: Callable[[], None]) -> np.ndarray:
    """The EEG's counts with the sound card running but silent, since its supply is a source of noise too."""
    pieces: list[np.ndarray] = []
    try:
        rig.sound.start(lambda n: np.zeros((n, 2), np.float32))
        rig.amplifier.start()
        while sum(map(len, pieces)) < LISTEN_S * rig.amplifier.info.rate_hz:
            events = rig.amplifier.read(0.25)
            pieces += [event.counts[:, EEG] for event in events if isinstance(event, SampleBlock)]
            tick()
    finally:
        rig.sound.stop()
        rig.amplifier.stop()
    return np.concatenate(pieces)
