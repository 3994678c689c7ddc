"""The half of test_portaudio.py that uses PortAudio, in a process of its own. It prints one JSON value."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time

import numpy as np

from device.exam.session import examine, plan, screen
from device.recording.calibration import Calibration, EarCalibration
from device.recording.protocol import load_protocol
from device.recording.results import Reason
from device.storage.calibration_file import StoredCalibration, calibration_for, save_calibration, sound_setup
from hal.errors import HardwareError, LinkLost
from hal.interface import Gap
from hal.sound import open_sound_card
from hal.sources import open_rig

SOURCE = "alsa:loop?full_scale_uv=500000&loopback_full_scale_uv=500000&latency_ms=250"
NOISE = np.random.default_rng(0).uniform(-0.2, 0.2, 4800).astype(np.float32)


def looped_noise():
    """The right channel is the left, inverted and halved. It repeats every 1600 samples at 16 kHz."""
    played = 0

    def render(n):
        nonlocal played
        played += n
        return np.outer(NOISE.take(np.arange(played - n, played), mode="wrap"), np.float32([1, -0.5]))

    return render


def unbroken_sound(amplifier):
    """Half a second of sound with no gap. A busy machine has xruns, so this may take a few tries."""
    counts = np.zeros((0, 2))
    while True:
        for event in amplifier.read(0.25):
            counts = counts[:0] if isinstance(event, Gap) else np.concatenate([counts, event.counts])[-8000:]
        if len(counts) == 8000 and counts.std() > 1000 and abs(counts[1600:] - counts[:-1600]).max() < 4:
            return counts / 2**23


def error_from(step):
    try:
        while True:
            step()
    except HardwareError as error:
        return f"{type(error).__name__}: {error}"


def duplex():
    with open_rig(SOURCE) as rig:
        rig.sound.start(looped_noise())
        rig.amplifier.start()
        counts = unbroken_sound(rig.amplifier)
        rig.sound.start(lambda n: 1 / 0)
        error = error_from(lambda: rig.amplifier.read(0.25))
    return {
        "rms": counts[:, 0].std(),
        "mismatch": abs(counts[:, 1] + counts[:, 0] / 2).max(),
        "error": error,
        "missing": error_from(lambda: open_rig(SOURCE.replace("alsa:loop", "alsa:hw:9,0"))),
    }


def xrun():
    """The callback is held up for longer than the card's buffers last."""
    render, delays_s = looped_noise(), []

    def late(n):
        time.sleep(delays_s.pop() if delays_s else 0)
        return render(n)

    with open_rig(SOURCE) as rig:
        rig.sound.start(late)
        rig.amplifier.start()
        unbroken_sound(rig.amplifier)
        delays_s.append(1.0)
        while not (gaps := [event for event in rig.amplifier.read(0.25) if isinstance(event, Gap)]):
            pass
        return {"n_lost": gaps[0].n_lost, "rms_after": unbroken_sound(rig.amplifier)[:, 0].std()}


def swapped():
    """The right earphone's sound comes back on input 2, which is here said to be the EEG."""
    ears = [EarCalibration(full_scale_db_pespl=110, loopback_uv=uv) for uv in (500_000, 250_000)]
    reason = Reason.GAPS
    with open_rig(f"{SOURCE}&eeg=2") as rig:
        while reason is Reason.GAPS:
            setup = plan(rig, load_protocol("newborn"), ("right",), calibration=Calibration(*ears, 0.9))
            reason = screen(rig, examine(setup)).ears["right"].reason
    if reason is Reason.LINK_LOST:
        raise LinkLost("during the screening")
    return reason


def volume():
    def turn(*words):
        subprocess.run(["amixer", "-q", "-D", "loop", "sset", "Master", *words], check=True)

    ear = EarCalibration(full_scale_db_pespl=110, loopback_uv=500_000)
    with open_rig(SOURCE) as rig, tempfile.TemporaryDirectory() as data:
        turn("40000,30000")
        sound, calibration = sound_setup(rig), Calibration(ear, ear, 0.9)
        save_calibration(
            data,
            StoredCalibration(
                simulated=False, source=SOURCE, signal="tone", calibration=calibration, sound=sound
            ),
        )
        turn("65536", "mute")
        seen = [sound.mixer, sound_setup(rig).mixer]
        for set_mixer in (False, True):
            calibration_for(rig, data, set_mixer=set_mixer)
            seen.append(sound_setup(rig).mixer)
    return seen


def server_dies(server_pid):
    sound = open_sound_card("loop", 250)
    sound.start(lambda n: np.full((n, 2), 0.25, np.float32))
    with open_rig(SOURCE) as rig:  # which must leave that stream alone
        rig.amplifier.start()
        heard = 0.0
        while abs(heard - 0.25) > 0.001:
            sound.check()
            for event in rig.amplifier.read(0.25):
                heard = 0.0 if isinstance(event, Gap) else event.counts.mean() / 2**23
        os.kill(int(server_pid), signal.SIGKILL)
        errors = [
            error_from(lambda: rig.amplifier.read(0.25)),
            error_from(lambda: (time.sleep(0.05), sound.check())),
        ]
        sound.close()
    return errors


if __name__ == "__main__":
    try:
        print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
    except LinkLost as error:
        print(error, file=sys.stderr)
        sys.exit(os.EX_TEMPFAIL)
