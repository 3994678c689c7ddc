"""From sweeps to a denoised image or waveform."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp import afw
from dsp.denoise import cstd, diffusion, masks, nlm, shrinkage
from dsp.denoise.tracking import Track, track_wave
from dsp.denoise.weights import noise_traces, weighted_average
from dsp.groups import NOISE_WEIGHTS_FROM_ROWS
from dsp.peaks import norms_for
from dsp.types import Floats, Ints
from wavefive_base.errors import InputError
from workstation.analysis import analyze
from workstation.denoising.denoised import Denoised
from workstation.denoising.prepare import prepare
from workstation.denoising.settings import DenoiseSettings
from workstation.option_names import option
from workstation.readers import ReadOptions, Sweeps, from_array, load
from workstation.readers.options import MissingRate

ReportProgress = Callable[[int, int], None]
Source = str | os.PathLike[str] | ArrayLike | Sweeps

_DEFAULTS, _NO_OPTIONS = DenoiseSettings(), ReadOptions()
_STAND_IN_RATE_HZ = 16_000.0
_TRACKABLE_FROM_DB = -10.0


def denoise(
    source: Source,
    method: str,
    settings: DenoiseSettings = _DEFAULTS,
    options: ReadOptions = _NO_OPTIONS,
    *,
    progress: ReportProgress | None = None,
) -> Denoised:
    """`nlm` and `diffusion` give the image, the others a waveform, in µV. No result shows a response exists.

    `source` is a path, an array or sweeps already read. `progress` is told the work done and its total.
    """
    settings.check(method)
    norms_for(settings.profile or "newborn")
    sweeps, timed = _read(source, options, settings.needs_rate(method))
    given_rows = len(sweeps.uv)
    sweeps, rows = prepare(sweeps, settings)
    # A few sub-averages know their own noise too poorly to be weighted by it.
    counts = sweeps.counts if len(rows) < NOISE_WEIGHTS_FROM_ROWS else None
    average = weighted_average(sweeps.uv, counts)
    track, notes = None, sweeps.notes
    if settings.makes_image(method) and (method == "nlm" or len(rows) > 1):
        uv, settings = _image(sweeps, method, settings, progress)
        track, note = _follow_wave_v(sweeps, uv, settings) if timed else (None, f"give {option('rate_hz')}")
        notes += () if track else (f"wave V is not followed: {note}",)
    else:
        uv = _waveform(sweeps, counts, average, method, settings)
    return Denoised(
        method=method,
        uv=uv,
        raw_uv=sweeps.uv,
        rows=rows,
        average_uv=average,
        time_ms=sweeps.time_ms if timed else None,
        sweeps=sweeps.n_sweeps,
        rejected=given_rows - len(rows),
        parameters=settings.given(),
        wave_v=track,
        simulated=sweeps.simulated,
        notes=notes,
        warnings=sweeps.warnings + (_doubts(sweeps, average) if track else ()),
    )


def _read(source: Source, options: ReadOptions, needs_rate: bool) -> tuple[Sweeps, bool]:
    """The sweeps, and whether their rate is real: a method that works in samples can do without one."""
    if isinstance(source, Sweeps):
        return source, True
    read: Any = load if isinstance(source, str | os.PathLike) else from_array
    try:
        return read(source, options), True
    except MissingRate:
        if needs_rate or options.window_ms is not None or options.start_ms is not None:
            raise
    return read(source, replace(options, rate_hz=_STAND_IN_RATE_HZ)), False


def _image(
    sweeps: Sweeps, method: str, settings: DenoiseSettings, progress: ReportProgress | None
) -> tuple[NDArray[Any], DenoiseSettings]:
    """The image, and the settings with what was taken from the noise filled in."""
    uv = sweeps.uv
    if method == "nlm":
        if settings.strength is None:
            settings = replace(settings, strength=nlm.default_strength(uv))
        chosen = settings.given("strength", "patch", "search", "sigma", "threads")
        return nlm.nlm(uv, **chosen, progress=progress), settings
    if method == "diffusion":
        if settings.edge is None:
            settings = replace(settings, edge=diffusion.default_edge(uv))
        chosen = settings.given("edge", "steps", "time_step")
        return diffusion.diffuse_image(uv, **chosen, progress=progress).astype(np.float32), settings
    image, chosen = np.array(uv), settings.given("mask", "scales")
    for i, sweep in enumerate(uv):
        if np.ptp(sweep) > 0:  # a dropout stays as it is
            noise = (sweep - uv[i - 1 if i else 1]) / np.sqrt(2)
            image[i] = masks.enhance(sweep, sweeps.rate_hz, noise=noise, **chosen)
        if progress:
            progress(i + 1, len(uv))
    return image, settings


def _waveform(
    sweeps: Sweeps, counts: Ints | None, average: Floats, method: str, settings: DenoiseSettings
) -> Floats:
    if method == "afw":
        return afw.afw(sweeps.uv, sweeps.rate_hz, sweeps.counts)
    if method == "cstd":
        chosen = settings.given("algorithm", "scheme", "scales", "wavelet")
        return cstd.cstd(sweeps.uv, **chosen, weights=counts)
    noise = noise_traces(sweeps.uv, counts) if len(sweeps.uv) > 1 else None
    if method == "atrous":
        return masks.enhance(average, sweeps.rate_hz, noise=noise, **settings.given("mask", "scales"))
    if method == "wavelet":
        return shrinkage.shrink(average, noise=noise, **settings.given("rule", "scales", "wavelet"))
    return diffusion.diffuse_trace(average, noise=noise, **settings.given("edge", "steps", "time_step"))


def _doubts(sweeps: Sweeps, average: Floats) -> tuple[str, ...]:
    noise = float(np.median(np.var(sweeps.uv[:: -(-len(sweeps.uv) // 512)] - average, axis=1)))
    if average.var() >= noise * 10 ** (_TRACKABLE_FROM_DB / 10):
        return ()
    return (
        f"the response is over {-_TRACKABLE_FROM_DB:g} dB below the noise: wave V by sweep is mostly noise",
    )


def _follow_wave_v(
    sweeps: Sweeps, image: NDArray[Any], settings: DenoiseSettings
) -> tuple[Track | None, str]:
    """The track, or why there is none. Whether there is a wave V is asked of the sweeps before denoising."""
    profile, near_ms = settings.profile or "newborn", settings.wave_v
    if near_ms is None:
        try:
            near_ms = analyze(sweeps, profile, intervals=False).peaks_ms["V"]
        except InputError as error:
            return None, str(error)
    if near_ms is None:
        advice = f"see {option('profile')} and {option('wave_v')}"
        return None, f"the {profile} profile finds none in the raw sweeps ({advice})"
    norms = norms_for(profile)
    track = track_wave(
        image,
        sweeps.time_ms,
        near_ms,
        within_ms=norms.trough_within_ms / 3,  # well short of wave III
        trough_within_ms=norms.trough_within_ms,
        smoothing_ms=norms.smoothing_ms,
    )
    return track, ""
