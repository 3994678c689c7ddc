"""`wavefive-lab denoise`."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from device.common.terminal import JsonFlag, print_json, print_remarks, printable, progress_bar
from wavefive_base.errors import InputError
from workstation.commands._flags import FlagTable, PlotOption, input_options, with_flags
from workstation.readers import ReadOptions

if TYPE_CHECKING:
    from workstation.denoising import Denoised, DenoiseSettings

_SETTINGS: FlagTable = {
    "band": (str, "HZ,HZ", "Band-pass each sweep first (off)."),
    "reject": (float, "UV", "Then leave out sweeps that stray this far from their mean, say 15 (off)."),
    "strength": (float, "UV2", "nlm: λ; larger smooths more (2 noise variances)."),
    "patch": (str, "N[,N]", "nlm: patch, sweeps by samples; odd, up to 51 (15,15)."),
    "search": (str, "N[,N]", "nlm: search window, sweeps by samples; odd, up to 201 (61,7)."),
    "sigma": (str, "S,S", "nlm: the patch's Gaussian, sweeps by samples (5,0.5)."),
    "threads": (int, "N", "nlm: threads, which never change the result (one for each processor)."),
    "algorithm": (str, "NAME", "cstd: lowpass, paper or halving (lowpass)."),
    "scheme": (int, "1|2", "cstd: neighbours, or neighbours and zero-tree (1)."),
    "modulation": (
        float,
        "HZ",
        "cstd: rows are consecutive whole cycles at this rate; filter them, and drop the first 0.3 s.",
    ),
    "scales": (int, "N", "cstd, atrous, wavelet: scales treated (from the data)."),
    "wavelet": (str, "NAME", "cstd, wavelet: a PyWavelets name (by algorithm; sym4)."),
    "rule": (str, "hard|soft", "wavelet: the threshold rule (hard)."),
    "mask": (str, "gaussian|binary", "atrous: the mask (gaussian)."),
    "each": (bool, "", "atrous: enhance every sweep; write the image."),
    "edge": (float, "UV", "diffusion: γ; larger steps between samples are kept (2 noise deviations)."),
    "steps": (int, "N", "diffusion: iterations, up to 1000 (20)."),
    "time_step": (float, "DT", "diffusion: time step (0.2; 0.25 for a waveform)."),
    "average": (bool, "", "diffusion: diffuse the average; write a waveform."),
    "profile": (str, "newborn|adult|mouse", "Images: where wave V lies (newborn)."),
    "wave_v": (float, "MS", "Images: follow the peak near this latency."),
}
_PAIRS = {"band": float, "patch": int, "search": int, "sigma": float}

_JSON_KEYS = """\b
--json prints these keys:
  method, shape, output, plot  What was written
  sweeps, rejected             Sweeps used, and rows left out
  parameters     The settings given, and an image's strength or edge
  raw, denoised  Each has alpha_uv2 (residual noise) and beta (odd-even
                 correlation), which are null for a waveform. Denoising
                 improves both on pure noise too
  wave_v         null, or the lists row (in the input, from 0), latency_ms
                 and amplitude_uv, with null for a row that has no peak
  simulated, notes, warnings
"""


def register(app: typer.Typer) -> None:
    app.command(epilog=_JSON_KEYS)(
        input_options(with_flags(denoise, "settings", _SETTINGS, _gather_settings))
    )


def denoise(
    source: Annotated[Path, typer.Argument(metavar="INPUT", help="A file of sweeps, or a recording.")],
    method: Annotated[
        str, typer.Option(metavar="NAME", help="nlm, afw, cstd, atrous, diffusion or wavelet.")
    ],
    output: Annotated[Path, typer.Option("-o", "--output", metavar="OUT.npy", help="The result, in µV.")],
    options: ReadOptions,
    settings: "DenoiseSettings",
    plot: PlotOption = None,
    json: JsonFlag = False,
) -> None:
    """Denoise sweeps, for display and measurement.

    nlm and diffusion write the sweep image, the others a waveform. A denoiser gives noise a shape too: ask
    `analyze` whether there is a response.
    """
    import numpy as np

    from device.common.atomic import atomic_file
    from workstation import denoising
    from workstation.commands._outputs import check_output, check_plot

    check_output("-o", output, (".npy",), source)
    check_plot(plot, source)
    with progress_bar("Denoising") as progress:
        result = denoising.denoise(source, method, settings, options, progress=progress)
    with atomic_file(output) as file:
        np.save(file, result.uv)
    if plot is not None:
        from workstation.plots import save
        from workstation.plots.denoising import denoising_figure

        save(denoising_figure(result), plot)
    print_remarks(result.notes, result.warnings)
    if json:
        paths = {"output": printable(str(output)), "plot": plot and printable(str(plot))}
        print_json(result.to_dict() | paths)
    else:
        print("\n".join(_summary(result)))
        print(printable("Wrote " + " and ".join(str(path) for path in (output, plot) if path)))


def _gather_settings(**given: Any) -> "DenoiseSettings":
    from workstation.denoising import DenoiseSettings

    pairs = {name: _numbers(f"--{name}", given[name], kind) for name, kind in _PAIRS.items()}
    return DenoiseSettings(**given | pairs)


def _numbers(flag: str, text: str | None, kind: type) -> Any:
    """A pair; whole numbers may also come singly."""
    if text is None:
        return None
    try:
        values = tuple(kind(part) for part in re.split(r"[,x×:]|(?<=\d)-", text))
    except ValueError:
        values = ()
    if len(values) == 1 and kind is int:
        return values[0]
    if len(values) != 2:
        wanted = "one or two whole numbers" if kind is int else "two numbers"
        raise InputError(f"{flag} takes {wanted} with a comma between, not {text!r}")
    return values


def _summary(result: "Denoised") -> Iterator[str]:
    import numpy as np

    shape = " × ".join(map(str, result.uv.shape))
    what = f"an image of {shape}" if result.uv.ndim == 2 else f"a waveform of {shape} samples"
    rejected = f", {result.rejected:,} rows rejected" if result.rejected else ""
    yield f"{result.method}: {what} from {result.origin}{rejected}"
    for name, label in (("strength", "Strength λ {:.4g} µV²"), ("edge", "Edge threshold γ {:.4g} µV")):
        if name in result.parameters:
            yield label.format(result.parameters[name])
    summary = result.to_dict()
    for name, caveat in (("raw", ""), ("denoised", " (flattered: noise alone improves too)")):
        if summary[name]["beta"] is not None:
            measures = "residual noise α {alpha_uv2:.3g} µV², reproducibility β {beta:.2f}"
            yield f"{name.capitalize() + ':':10}{measures.format(**summary[name])}{caveat}"
    if result.wave_v and (found := np.isfinite(result.wave_v.latency_ms)).any():
        yield f"Wave V in {found.sum():,} of {len(found):,} rows (--json lists each):"
        for values, unit in ((result.wave_v.latency_ms, "ms"), (result.wave_v.amplitude_uv, "µV")):
            low, median, high = np.percentile(values[found], (5, 50, 95))
            yield f"  median {median:.3g} {unit}, 90 % from {low:.3g} to {high:.3g}"
