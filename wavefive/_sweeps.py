"""The public functions that load and analyse sweeps."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsp.peaks import Peak, Wave
from wavefive._arguments import ArgumentTypeError, checked_options, checked_sweeps
from workstation import analysis, denoising, readers
from workstation.analysis import Analysis, Threshold, analyze, series_threshold
from workstation.readers import ReadOptions, Sweeps


def load(source: str | os.PathLike[str] | ArrayLike, **options: Any) -> Sweeps:
    """Read the sweeps of one ear at one level.

    Parameters
    ----------
    source : path or array_like
        Any file that `wavefive-lab` reads, a recording's folder, or a matrix with a sweep in each row.
    rate_hz : float, optional
        The sample rate in Hz, where the source does not state it.
    unit : {"V", "mV", "uV", "nV"}, optional
        The unit of the values, where the source does not state it. The default is µV.
    start_ms : float, optional
        The latency of a matrix's first sample, in ms. The default is 0.
    window_ms : (float, float), optional
        The latencies to keep, in ms. The default is all, or 0 to 15 ms of a continuous file.
    layout : {"rows", "columns"}, optional
        Whether each sweep is a row or a column.
    variable : str, optional
        The array of an .npz or .mat file.
    sweeps_per_row : int, optional
        Each trace is the mean of this many sweeps.
    channel, reference, trigger : str, optional
        The EEG channel, the channels to subtract (with commas between), and the trigger channel or a text
        file of onsets.
    event : str, optional
        The markers that are stimuli (with commas between), or "all".
    group : int, optional
        Average this many consecutive sweeps of a continuous file.
    ear : {"left", "right"}, optional
        The ear, or which of two to read.
    level_db : float, optional
        The stimulus level in dB, or which of several to read.
    frequency_hz : float, optional
        The tone's frequency in Hz, or which of several to read; 0 for clicks.
    subject : str, optional
        Which of several subjects in one file to read.
    invert : bool, optional
        Flip the sign, where the waves point down.
    delay_ms : float, optional
        An earphone's delay in ms, which is subtracted from every latency.
    replicates : bool, optional
        The traces are separate runs, although they look like channels.
    encoding, decimal : str, optional
        A text file's encoding, and its decimal mark: "point" or "comma".

    Returns
    -------
    Sweeps
        In µV. Its `notes` and `warnings` say what was assumed and what looks wrong.
    """
    chosen = checked_options(ReadOptions, options)
    if isinstance(source, str | os.PathLike):
        return readers.load(source, chosen)
    return readers.from_array(source, chosen)


def detect(sweeps: Sweeps, profile: str = "newborn") -> Analysis:
    """Say whether there is a response, as `wavefive-lab analyze` does.

    Parameters
    ----------
    sweeps : Sweeps
        From `load`. Those of a box's recording keep the box's verdict.
    profile : {"newborn", "adult", "mouse"}
        Sets the band, and where the waves are looked for.

    Returns
    -------
    Analysis
        Presence, Fsp, residual noise in nV, and peaks in ms and µV.
    """
    return analyze(checked_sweeps(sweeps), profile)


def find_peaks(sweeps: Sweeps, profile: str = "newborn") -> dict[Wave, Peak | None]:
    """Find waves I, III and V. Noise has peaks too, so all are None unless a response is present.

    A single average that is only likely to hold one has provisional peaks; `detect` says so.

    Parameters
    ----------
    sweeps : Sweeps
        From `load`.
    profile : {"newborn", "adult", "mouse"}
        Sets the band, and where the waves are looked for.

    Returns
    -------
    dict
        For "I", "III" and "V", None or a `Peak` with latencies in ms and its amplitude in µV.
    """
    return analyze(checked_sweeps(sweeps), profile, intervals=False).peaks


def denoise(sweeps: Sweeps, method: str, **settings: Any) -> NDArray[np.floating[Any]]:
    """Denoise sweeps, as `wavefive-lab denoise` does. The result is no evidence of a response.

    Parameters
    ----------
    sweeps : Sweeps
        From `load`.
    method : {"nlm", "afw", "cstd", "atrous", "diffusion", "wavelet"}
    band : (float, float), optional
        Band-pass each sweep first, in Hz.
    reject : float, optional
        Leave out sweeps that stray further than this from their mean, in µV.
    **settings
        The method's own, named as the command's flags: `strength` in µV², `edge` in µV, `modulation` in Hz,
        `wave_v` in ms, `patch`, `search` and `sigma` in (sweeps, samples), and the others without a unit.

    Returns
    -------
    ndarray
        In µV: the image (rows, samples) for "nlm" and "diffusion", otherwise one waveform. Never pass it
        to `detect`.
    """
    chosen = checked_options(denoising.DenoiseSettings, settings)
    return denoising.denoise(checked_sweeps(sweeps), method, chosen).uv


def threshold(series: Iterable[Sweeps] | Mapping[float, Sweeps], profile: str = "newborn") -> Threshold:
    """Find the lowest level with a response, as `wavefive-lab threshold` does.

    Parameters
    ----------
    series : iterable of Sweeps, or mapping of float to Sweeps
        One ear's sweeps that state their levels, or a mapping from the level in dB.
    profile : {"newborn", "adult", "mouse"}
        Sets the band, and where the waves are looked for.

    Returns
    -------
    Threshold
        The level in dB or None, with its interval and the analysis of each level.
    """
    if isinstance(series, Mapping):
        series = [replace(checked_sweeps(sweeps), level_db=_level_db(key)) for key, sweeps in series.items()]
    if not isinstance(series, Iterable):
        raise ArgumentTypeError(f"series takes a list or mapping of Sweeps, not {type(series).__name__}")
    return series_threshold(map(checked_sweeps, series), profile)


def thresholds(
    source: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    profile: str = "newborn",
    *,
    levels_db: Sequence[float] | None = None,
    **options: Any,
) -> list[Threshold]:
    """Find the threshold of every series in some files or folders, as `wavefive-lab threshold` does.

    Parameters
    ----------
    source : path, or iterable of paths
    profile : {"newborn", "adult", "mouse"}
        Sets the band, and where the waves are looked for.
    levels_db : sequence of float, optional
        The level of each input, in order. The default is what each file states, or else its name.
    **options
        As for `load`.

    Returns
    -------
    list of Threshold
        One for each subject, ear and frequency. Their `warnings` name any file that was left out.
    """
    paths = list(source) if isinstance(source, Iterable) and not isinstance(source, str) else [source]
    if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
        raise ArgumentTypeError("source takes a path or a list of paths; for Sweeps, use wavefive.threshold")
    given_db = None if levels_db is None else list(map(_level_db, levels_db))
    study = analysis.thresholds(paths, checked_options(ReadOptions, options), profile, given_db)
    return [replace(found, warnings=study.warnings + found.warnings) for found in study.series]


def _level_db(key: Any) -> float:
    try:
        return float(key)
    except (TypeError, ValueError):
        raise ArgumentTypeError(f"expected levels in dB, not {key!r}") from None
