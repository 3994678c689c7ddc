"""The box's own chain, for anyone's amplifier or model of an ear."""

import operator
import os
import weakref
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from device.common.sealed import read_sealed
from device.exam import session
from device.exam.loop import SWITCH_S
from device.recording.calibration import Calibration, simulated_calibration
from device.recording.format import without_verdicts
from device.recording.protocol import load_protocol
from device.recording.results import EARS, Ear, Reason, Result
from device.storage.calibration_file import StoredCalibration, calibration_path
from device.storage.store import Store
from device.storage.writer import Writer
from hal.interface import SOUND_RATE_HZ, AmplifierInfo, Earphones, SampleBlock
from wavefive_base.errors import InputError, OperationError

_RATES_HZ = (8000, 16_000, 24_000, 48_000)
_EARPHONES = Earphones(full_scale_db_pespl=(112.0, 112.0), delay_ms=0.9, loopback_uv=(500_000.0, 250_000.0))
# Values become whole counts, as a converter's do, so that a recording of them replays exactly.
_CLIP_COUNTS = 2**30
_EEG_UV_PER_COUNT = 0.001

Place = str | os.PathLike[str]


class Screening:
    """One screening. Play what `sound` gives, and `feed` it what is recorded, until it is `done`.

    Parameters
    ----------
    protocol : str or path
        "newborn", "classic", "assr" or a protocol file.
    ears : str or sequence of str
        "left", "right" or both. An ear that is not being screened still gets a few stimuli, by which the
        wiring is checked, so play both channels and loop both back.
    rate_hz : int
        The nominal rate of what is fed: 8000, 16000, 24000 or 48000. The true rate may be 2.7 % off.
    seed : int, optional
        Fixes the random draws, for a simulation. By default they come from the operating system.
    data : path, optional
        A data directory, in which an ordinary recording is stored.
    calibration : path or dict, optional
        A calibration file, a data directory that holds one, or a dict with the keys of a recording's
        `setup.calibration`. By default the simulator's earphones are assumed, and the result is marked as
        simulated.
    """

    def __init__(
        self,
        protocol: Place = "newborn",
        ears: str | Iterable[str] = EARS,
        rate_hz: int = 16_000,
        seed: int | None = None,
        data: Place | None = None,
        calibration: Place | Mapping[str, Any] | None = None,
    ) -> None:
        if np.ndim(rate_hz) or rate_hz not in _RATES_HZ:
            raise InputError(f"rate_hz = {rate_hz!r}: resample to one of {', '.join(map(str, _RATES_HZ))} Hz")
        settings, (earphones, simulated) = load_protocol(str(protocol)), _calibration(calibration)
        largest_uv = earphones.left.loopback_uv + earphones.right.loopback_uv
        scales = _EEG_UV_PER_COUNT, 4 * largest_uv / _CLIP_COUNTS
        amplifier = AmplifierInfo("Python", int(rate_hz), *scales, _CLIP_COUNTS)
        seed = None if seed is None else _whole("seed", seed)
        setup = session.make_setup("python", simulated, amplifier, settings, earphones, _ears(ears), seed)
        # A caller may take sound far ahead of what it feeds, and sound once given cannot be silenced. Ears
        # screened together need no silence. Ears that take turns do, so `sound` limits how far it goes.
        self._take_turns = len(setup.ears) > 1 and not settings.stimulus.both_ears_at_once
        self._setup = msgspec.structs.replace(setup, keep_playing=not self._take_turns)
        self._examination = session.examine(self._setup)
        self._samples = self._frames_ahead = 0
        self._result: Result | None = None
        self._writer: Writer | None = None
        if data is not None:
            if not isinstance(data, str | os.PathLike):
                raise InputError(f"data must be a path, not {data!r}")
            store = Store(data)
            store.recover()
            self._writer = store.begin(self._setup, wait=True)
            weakref.finalize(self, self._writer.close)

    @property
    def done(self) -> bool:
        """Whether every ear has its outcome."""
        return self._result is not None

    def sound(self, n_frames: int) -> NDArray[np.float32]:
        """The next frames of the sound: shape (n_frames, 2), left then right, 48 kHz, full scale ±1."""
        self._require_running()
        n_frames = _whole("n_frames", n_frames)
        longest_s = SWITCH_S if self._take_turns else self._setup.protocol.decision.max_seconds + 60
        if not 0 <= n_frames <= longest_s * SOUND_RATE_HZ - self._frames_ahead:
            raise InputError(
                f"cannot give {n_frames} frames: this protocol gives 0 to {longest_s * SOUND_RATE_HZ:.0f} "
                "between one call of feed and the next"
            )
        self._frames_ahead += n_frames
        return self._examination.render(n_frames)

    def feed(self, eeg_uv: ArrayLike, loopback_uv: ArrayLike) -> None:
        """Take the next samples, any number of them. If they are refused, none is taken.

        Parameters
        ----------
        eeg_uv : array, shape (n,)
            Forehead less nape, in µV. Beyond ±1 V the input counts as saturated.
        loopback_uv : array, shape (n,) or (n, 2)
            The earphones' current on the same clock, in µV: summed, or left and right. Only the second
            shows every leak between the earphones. Once a sum has been fed, the rest is checked as a sum.
        """
        self._require_running()
        eeg, loopback = _samples("eeg_uv", eeg_uv), _samples("loopback_uv", loopback_uv)
        if eeg.ndim != 1:
            raise InputError(f"eeg_uv must have shape (n,), not {eeg.shape}")
        if loopback.shape not in (eeg.shape, (len(eeg), 2)):
            n = len(eeg)
            raise InputError(f"loopback_uv must have shape ({n},) or ({n}, 2), not {loopback.shape}")
        amplifier = self._setup.amplifier
        loopbacks = [loopback.sum(axis=1), loopback[:, 1]] if loopback.ndim == 2 else [loopback]
        steps = np.array([amplifier.eeg_uv_per_count, *[amplifier.loopback_uv_per_count] * len(loopbacks)])
        limits = _CLIP_COUNTS * steps
        counts = np.rint(np.column_stack([eeg, *loopbacks]).clip(-limits, limits) / steps).astype(np.int32)
        if len(counts):
            self._frames_ahead = 0
        for start in range(0, len(counts), amplifier.rate_hz):  # so that little is stored beyond the end
            block = SampleBlock.from_channels(self._samples, counts[start : start + amplifier.rate_hz])
            self._samples += len(block.counts)
            session.take(block, self._examination, self._writer)
            if self._writer and self._writer.failure:
                self._finish(Reason.STORAGE)
            elif self._examination.done:
                self._finish(None)
            if self.done:
                break

    def stop(self) -> None:
        """End the screening now. An undecided ear is INCOMPLETE. Leaving a `with` block does the same."""
        if not self.done:
            self._finish(Reason.STOPPED)

    def result(self) -> dict[str, Any]:
        """What `wavefive screen --json` prints. With `data`, it is on the disk by now."""
        if self._result is None:
            raise OperationError("the screening has no result yet: feed it until it is done, or call stop()")
        return self._result.summary(self._writer.path if self._writer else None, self._setup.simulated)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def _require_running(self) -> None:
        if self.done:
            raise InputError(
                "the screening is done: read its result(), and make a new Screening for the next"
            )

    def _finish(self, ended: Reason | None) -> None:
        result = self._examination.finish(ended)
        if self._writer:
            self._result = without_verdicts(result, Reason.STORAGE)  # this stands if storing raises
            result = self._writer.finish(result)
        self._result = result


def _ears(given: str | Iterable[str]) -> tuple[Ear, ...]:
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    chosen = tuple(ear for ear in EARS if ear in names or names == ["both"])
    if not chosen or (len(chosen) != len(names) and names != ["both"]):
        raise InputError(f'ears = {given!r}: give "left", "right" or both, each once')
    return chosen


def _calibration(given: Place | Mapping[str, Any] | None) -> tuple[Calibration, bool]:
    """The calibration, and whether it is of simulated earphones."""
    if given is None:
        return simulated_calibration(_EARPHONES), True
    if isinstance(given, str | os.PathLike):
        path = calibration_path(Path(given), simulated=False) if os.path.isdir(given) else Path(given)
        stored = read_sealed(path, StoredCalibration)
        return stored.calibration, stored.simulated
    try:
        return msgspec.convert(given, Calibration), False
    except msgspec.ValidationError as error:
        raise InputError(f"calibration: {error}") from None


def _whole(name: str, value: Any) -> int:
    try:
        return operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}") from None


def _samples(name: str, values: ArrayLike) -> NDArray[np.float64]:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length") from None
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold real numbers, not {array.dtype}")
    if np.ma.is_masked(values) or not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN, infinite or masked values: every sample must be a number")
    return array.astype(np.float64)
